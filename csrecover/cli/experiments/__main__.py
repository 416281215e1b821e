from csrecover.cli.common import run
from csrecover.cli.experiments import ABOUT, commands

run(*commands(), about=ABOUT)
