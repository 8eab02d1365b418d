# For rattler-build, on conda-forge's libraries. docs/running/installing.md has the commands.
context:
  version: "0.2.0"
  number: 0

package:
  name: spacetime-hpc
  version: ${{ version }}

source:
  path: ../..

build:
  number: ${{ number }}
  string: mpi_${{ mpi }}_h${{ hash }}_${{ number }}
  skip: not linux
  script: build.sh

requirements:
  build:
    - ${{ compiler("c") }}
    - ${{ stdlib("c") }}
    - ${{ compiler("rust") }}
    - pkg-config
    # To make the bindings to MPI from its header.
    - libclang
  host:
    - ${{ mpi }}
    - hdf5 * mpi_${{ mpi }}_*
    - hypre >=3
    - openblas
    - libopenblas
  run:
    # hypre's BLAS must be the program's, whose threads it limits.
    - libblas * *openblas

tests:
  - script:
      env:
        # Builds often run as root, which Open MPI refuses by default.
        OMPI_ALLOW_RUN_AS_ROOT: "1"
        OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: "1"
      content:
        - spacetime-hpc --version | grep -Fx "spacetime-hpc ${{ version }}"
        - spacetime-hpc example heat3d_source > heat.toml
        - mpiexec -n 2 spacetime-hpc heat.toml
        - spacetime-hpc example swirl3d > swirl.toml
        - mpiexec -n 2 spacetime-hpc swirl.toml --set solver.linear=multigrid
        - spacetime-hpc example heat_sink > sink.toml
        - mpiexec -n 2 spacetime-hpc sink.toml --set solver.linear=multigrid

about:
  summary: All-at-once space-time solver for heat and convection-diffusion problems on MPI clusters
