from csrecover.cli.common import load, run
from csrecover.cli.experiments import ABOUT, NAMES

run(*load("experiments.", NAMES), about=ABOUT)
