"""Scores and time taken against R, the number of spatial components in the kernel."""

from study import Study, flags, main

from pyro_stgp.cli.options import positive


def components(study: Study) -> None:
    table = study.sweep(components=study.args.values)
    study.write("components", table[["components", "horizon", "f1", "ap", "wis", "cpu_seconds"]])


if __name__ == "__main__":
    parser = flags(__doc__, preset="paper")
    parser.add_argument("--values", nargs="+", type=positive, default=[1, 2, 4, 6], metavar="R")
    main(parser, components)
