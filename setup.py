"""Builds the two optional C libraries. Without a compiler the install goes on, and NumPy and MUMPS do their work."""

import zlib
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

# Each library is built from the C files of its folder. `trajopt.base.native` loads it.
FOLDERS = {
    "trajopt.base.vectorised._tape": "trajopt/base/vectorised",
    "trajopt.solvers.backend._frontal": "solvers/backend",
}
# Products are not fused with sums, so that every processor rounds alike.
GCC_FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off", "-fno-wrapv"]


class BuildLibraries(build_ext):
    """Build plain C libraries for ctypes, which need neither Python's headers nor an entry point for `import`."""

    def get_export_symbols(self, ext: Extension) -> list[str]:
        return []

    def build_extension(self, ext: Extension) -> None:
        if self.compiler.compiler_type == "msvc":
            ext.extra_compile_args = ["/std:c11"]
        else:
            ext.extra_compile_args, ext.libraries = GCC_FLAGS, ["m"]
        super().build_extension(ext)


def library(name: str, folder: str) -> Extension:
    sources = sorted(Path(folder).glob("*.c"))
    checksum = zlib.crc32(b"".join(source.read_bytes() for source in sources))
    return Extension(
        name,
        [source.as_posix() for source in sources],
        include_dirs=["trajopt/base"],
        define_macros=[("SOURCE_CHECKSUM", f"{checksum}u")],
        optional=True,
        py_limited_api=True,
    )


setup(ext_modules=[library(*item) for item in FOLDERS.items()], cmdclass={"build_ext": BuildLibraries})
