"""One launch. This joins `runtime`, which knows no file format, to `files`, which knows no MPI."""
