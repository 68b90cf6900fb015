"""The quadratic form that takes most of the time when inducing points are free."""

from typing import Any

import torch
from torch import Tensor


def separable_quadratic(C: Tensor, in_time: Tensor, in_space: Tensor) -> Tensor:
    """kᵀ C k [T, I] for each k = in_time[t] * in_space[i], with C [M, M] symmetric."""
    return _Quadratic.apply(C, in_time, in_space)


def _spans(in_time: Tensor) -> list[slice]:
    """For each week, the run of points outside which the temporal kernel is lost in rounding."""
    if not in_time.is_cpu:  # a GPU would lose more by reporting back than it saves
        return [slice(None)] * len(in_time)
    near = (in_time > torch.finfo(in_time.dtype).eps).byte()
    first, last = near.argmax(1), near.shape[1] - near.flip(1).argmax(1)
    return [slice(*ends) for ends in zip(first.tolist(), last.tolist(), strict=True)]


class _Quadratic(torch.autograd.Function):
    """Takes two matrix products where autograd takes three, a week at a time for the cache."""

    @staticmethod
    def forward(ctx: Any, C: Tensor, in_time: Tensor, in_space: Tensor) -> Tensor:
        space = in_space.T.contiguous()  # so that a span of points is one block of memory
        ctx.spans, products, rows = _spans(in_time), [], []
        for weights, near in zip(in_time, ctx.spans, strict=True):
            k = weights[near, None] * space[near]
            product = C[near, near] @ k
            rows.append(k.mul_(product).sum(0))
            if any(ctx.needs_input_grad):
                products.append(product)
        ctx.save_for_backward(in_time, space, *products)
        return torch.stack(rows)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        in_time, space, *products = ctx.saved_tensors
        by_C = grad.new_zeros(len(space), len(space))
        by_time, by_space = torch.zeros_like(in_time), torch.zeros_like(space)
        for t, (product, near) in enumerate(zip(products, ctx.spans, strict=True)):
            weights = in_time[t, near, None]
            k = weights * space[near]
            by_C[near, near].addmm_(grad[t] * k, k.T)
            by_time[t, near] = torch.mul(product, space[near], out=k) @ grad[t]
            by_space[near].addcmul_(torch.mul(product, weights, out=k), grad[t])
        return by_C, 2 * by_time, 2 * by_space.T
