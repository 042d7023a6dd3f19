import atexit
import gc
import sys

from mpi_agents.cli.main import main
from mpi_agents.network.world import leave_word
from mpi_agents.process import single_threaded_blas

atexit.unregister(leave_word)  # the ranks of a command end together
single_threaded_blas()  # before a command loads NumPy
gc.set_threshold(100_000)  # imports make many objects and no garbage
exit_code = main(sys.argv[1:])
gc.freeze()  # nor is any worth looking for at exit
sys.exit(exit_code)
