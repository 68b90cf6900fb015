"""Cross-validate δ, the weight of the case likelihood, against F1 and the case error."""

from matplotlib.figure import Figure
from study import Study, flags, main

VALUES = {"paper": [0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-2, 1], "default": [0, 0.01, 0.1, 1, 10]}


def delta(study: Study) -> None:
    table = study.sweep(delta=study.args.values or VALUES[study.preset])
    # As text: a log axis has no place for 0, and the printed table would round 1e-5 to it.
    table["delta"] = table["delta"].map("{:g}".format)
    figure = Figure((8, 3.4), layout="constrained")
    figure.suptitle(f"Weight of the case likelihood ({study.preset} preset)")
    labels = {"f1": "F1 of the hotspot alarms", "rmse": "RMSE of weekly cases"}
    for ax, (name, label) in zip(figure.subplots(1, 2), labels.items(), strict=True):
        for horizon, rows in table.groupby("horizon"):
            ax.plot(rows["delta"], rows[name], "o-", label=horizon)
        ax.set(xlabel="δ", ylabel=label)
    figure.axes[0].legend(title="Weeks ahead")
    study.write("delta", table[["delta", "horizon", "f1", "ap", "rmse", "mae", "wis"]], figure)


if __name__ == "__main__":
    parser = flags(__doc__, preset="paper", folds=5)
    parser.add_argument("--values", nargs="+", type=float, metavar="DELTA")
    main(parser, delta)
