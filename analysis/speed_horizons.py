"""Time a fit for 52 horizons against one for four, in processor seconds."""

import argparse
import time

import pyro_stgp as stgp


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cube")
    cube, seconds = stgp.open_cube(parser.parse_args().cube), {}
    for horizon in (1, 4, 52):  # the first pays for the imports
        started = time.process_time()
        stgp.fit(cube, horizons=[horizon], progress=False)
        seconds[horizon] = time.process_time() - started
    print(
        f"52 horizons took {seconds[52]:.1f} s, {seconds[52] / seconds[4]:.2f} times as long as 4."
    )


if __name__ == "__main__":
    main()
