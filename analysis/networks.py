"""Cross-validate the size of the kernel's networks against F1 and memory."""

import torch
from matplotlib.figure import Figure
from study import Study, flags, main

from pyro_stgp.cli.options import positive
from pyro_stgp.model.kernel import FocusNetworks


def kilobytes(layers: int, width: int, locations: int) -> tuple[float, float]:
    """One component's weights, and all that autograd keeps from its pass over the locations."""
    network, kept = FocusNetworks(1, layers, width), {}

    def keep(tensor: torch.Tensor) -> torch.Tensor:
        kept[tensor.untyped_storage().data_ptr()] = tensor.untyped_storage()
        return tensor

    with torch.autograd.graph.saved_tensors_hooks(keep, lambda tensor: tensor):
        network(torch.zeros(locations, 2))
    weights = sum(parameter.nbytes for parameter in network.parameters())
    return weights / 1000, sum(storage.nbytes() for storage in kept.values()) / 1000


def networks(study: Study) -> None:
    table = study.sweep(layers=study.args.layers, width=study.args.widths)
    sizes = zip(table["layers"], table["width"], strict=True)
    memory = ["weights_kb", "training_kb"]
    table[memory] = [kilobytes(*size, study.cube.sizes["location"]) for size in sizes]

    figure = Figure((8, 3.4), layout="constrained")
    figure.suptitle(f"Size of the kernel's networks ({study.preset} preset)")
    labels = {"f1": "F1, one week ahead", "training_kb": "Memory of a component (kB)"}
    for ax, (name, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        for layers, rows in table.query("horizon == 1").groupby("layers"):
            ax.plot(rows["width"].astype(str), rows[name], "o-", label=layers)
        ax.set(xlabel="Nodes in a layer", ylabel=label)
    figure.axes[1].legend(title="Layers")
    columns = ["layers", "width", "horizon", "f1", "ap", *memory, "cpu_seconds"]
    study.write("networks", table[columns], figure)


if __name__ == "__main__":
    parser = flags(__doc__, preset="paper", folds=5)
    parser.add_argument("--layers", nargs="+", type=positive, default=[1, 2, 3], metavar="N")
    parser.add_argument("--widths", nargs="+", type=positive, default=[16, 64, 256], metavar="N")
    main(parser, networks)
