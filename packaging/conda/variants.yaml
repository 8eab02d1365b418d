# One package is built for each MPI.
mpi: [openmpi, mpich]
c_stdlib: [sysroot]
c_stdlib_version: ["2.28"]
