"""The paper's Table I: hotspot scores of both presets (or of one --preset) and the baselines."""

from study import Study, flags, main, timed_scores

from pyro_stgp.config import PRESETS
from pyro_stgp.evaluation.backtests import Entry, baseline_names, study_config
from pyro_stgp.evaluation.scores import differences

SCORES = ["precision", "recall", "f1", "ap", "onset_ap", "brier"]


def table_one(study: Study) -> None:
    study.need_labels()
    presets = [study.args.preset] if study.args.preset else list(PRESETS)
    configs = [study_config(preset, study.options) for preset in presets]
    entries = {config.model_name: Entry(config) for config in configs}
    for name in baseline_names(study.cube, study.args.baselines or True):
        entries[name] = Entry(configs[0], name, levels=())  # hotspots only
    result = study.run(entries)
    study.write("table_one", timed_scores(result)[["model", "horizon", *SCORES, "cpu_seconds"]])
    study.write("table_one_differences", differences(result).query("score in ('f1', 'ap')"))


if __name__ == "__main__":
    parser = flags(__doc__, preset=None)
    parser.add_argument("--baselines", nargs="+", metavar="NAME", help="default: all of them")
    main(parser, table_one)
