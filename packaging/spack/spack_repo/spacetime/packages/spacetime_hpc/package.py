"""The recipe for Spack 1.0 or later. docs/running/installing.md has the commands."""

from pathlib import Path
from tempfile import TemporaryDirectory

from spack.package import EnvironmentModifications, Executable, depends_on, requires, variant, version, working_dir
from spack_repo.builtin.build_systems.cargo import CargoPackage

CHECKOUT = Path(__file__).resolve().parents[6]
MPI_LIBRARIES = ("openmpi", "mpich")


class SpacetimeHpc(CargoPackage):
    """All-at-once space-time solver for heat and convection-diffusion problems on MPI clusters."""

    git = CHECKOUT.as_uri()

    version("main", branch="main")

    variant("hypre", default=True, description="Multigrid. Without it, tensor bases and direct solves remain")
    # Not named `mpi`, which many sites set to true for all packages.
    variant(
        "mpi_library",
        default="site",
        values=("site", *MPI_LIBRARIES),
        multi=False,
        description="The MPI to build with; `site` leaves it to Spack's configuration",
    )

    depends_on("c", type="build")
    depends_on("rust@1.88:", type="build")
    depends_on("pkgconfig", type="build")
    # libclang, to make the bindings to MPI from its header.
    depends_on("llvm+clang", type="build")

    depends_on("mpi")
    for library in MPI_LIBRARIES:
        requires(f"^[virtuals=mpi] {library}", when=f"mpi_library={library}")
    depends_on("hdf5@1.10:+mpi+shared")
    depends_on("openblas~ilp64+shared symbol_suffix=none")
    # build.rs refuses other index and number types, and builds for GPUs.
    depends_on("hypre@2.18:+mpi+shared~int64~mixedint~complex~cuda~rocm~sycl precision=double", when="+hypre")

    sanity_check_is_file = ["bin/spacetime-hpc"]

    def setup_build_environment(self, env: EnvironmentModifications) -> None:
        spec = self.spec
        env.set("MPICC", spec["mpi"].mpicc)
        env.set("HDF5_DIR", spec["hdf5"].prefix)
        env.set("LIBCLANG_PATH", spec["llvm"].prefix.lib)
        if spec.satisfies("+hypre"):
            env.set("HYPRE_DIR", spec["hypre"].prefix)
        for name in ("mpi", "hdf5", "openblas"):
            for folder in spec[name].libs.directories:
                env.append_flags("RUSTFLAGS", f"-L {folder} -C link-arg=-Wl,-rpath,{folder}")

    @property
    def build_args(self) -> list[str]:
        features = [] if self.spec.satisfies("+hypre") else ["--no-default-features"]
        return ["--locked", "--no-track", *features]

    def check(self) -> None:
        """Solves the example of 10^12 unknowns, in place of `cargo test`, which needs a launcher and SciPy."""
        program = Executable(self.prefix.bin.join("spacetime-hpc"))
        with TemporaryDirectory() as folder, working_dir(folder):
            program("example", "heat3d_source", output="heat.toml")
            program("heat.toml")
