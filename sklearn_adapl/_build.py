"""The setuptools commands that build the package. Never imported at run time."""

import gc
import os
import re
import sys
from pathlib import Path

from Cython.Build import cythonize
from Cython.Compiler import Options
from setuptools import Extension
from setuptools.command.build_ext import build_ext
from setuptools.command.sdist import sdist

_PACKAGE = Path("sklearn_adapl")
# Cython's memoryview code, compiled once instead of into every module.
_SHARED_MODULE = "sklearn_adapl.engine._cython_shared"
# Nothing here names a processor: vector instructions are chosen at run time.
_GNU_FLAGS = ["-O3", "-g0", "-fopenmp-simd", "-fno-math-errno"]
# Most of the C is Cython's glue to Python. With less of that inlined, it compiles a
# fifth sooner; the numerical helpers are still inlined, at a later stage.
_GNU_FLAGS += ["--param=early-inlining-insns=0"]
# _Pragma needs C11. 4068 is the warning that "omp simd" is unknown, and ignored.
_MSVC_FLAGS = ["/std:c11", "/wd4068"]
_DIRECTIVES = {
    "language_level": 3,
    "wraparound": False,
    "cdivision": True,
    # These three add C that is slow to compile. Nothing pickles a compiled object or
    # inspects a compiled function, and no hot loop calls a Python method.
    "auto_pickle": False,
    "binding": False,
    "optimize.unpack_method_calls": False,
}
# Memoryviews are copied whole, with room for this many axes; three are used.
_MEMORYVIEW_AXES = 4

_SHIPPED_FOLDERS = (".ci", "docs", "examples", "tests")
_GENERATED_FOLDERS = {
    "__pycache__",
    "_build",
    "generated",
    "auto_examples",
    ".hypothesis",
}


class BuildCython(build_ext):
    """Compile every ``.pyx`` file; ``ADAPL_BOUNDSCHECK=1`` turns bounds checks on."""

    parallel: int | None
    force: bool

    def finalize_options(self) -> None:
        header_folders = sorted({str(h.parent) for h in _PACKAGE.rglob("*.h")})
        self.distribution.ext_modules = [
            Extension(
                ".".join(source.with_suffix("").parts),
                [source.as_posix()],
                include_dirs=header_folders,
            )
            for source in sorted(_PACKAGE.rglob("*.pyx"))
        ]
        self.distribution.ext_modules.append(Extension(_SHARED_MODULE, []))
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extensions(self) -> None:
        checked = os.environ.get("ADAPL_BOUNDSCHECK") == "1"
        directives = _DIRECTIVES | {"boundscheck": checked, "initializedcheck": checked}
        flags = _MSVC_FLAGS if self.compiler.compiler_type == "msvc" else _GNU_FLAGS
        # Timestamps cannot tell that a module was built with other settings.
        settings = repr((directives, flags, _MEMORYVIEW_AXES)).encode()
        last_settings = Path(self.build_temp, "settings")
        if not last_settings.exists() or last_settings.read_bytes() != settings:
            last_settings.unlink(missing_ok=True)
            self.force = True
        Options.buffer_max_dims = _MEMORYVIEW_AXES
        gc.set_threshold(100_000)  # Cython makes many objects and little garbage
        translated = cythonize(
            self.extensions,
            build_dir=self.build_temp,
            force=self.force,
            # Where processes are spawned, they would import the build tool's script.
            nthreads=self.parallel if sys.platform == "linux" else 0,
            shared_utility_qualified_name=_SHARED_MODULE,
            compiler_directives=directives,
        )
        for extension, c_extension in zip(self.extensions, translated, strict=True):
            extension.sources = c_extension.sources
            extension.depends = _headers_of(Path(extension.sources[0]))
            extension.extra_compile_args = flags
        super().build_extensions()
        last_settings.write_bytes(settings)


class SourceDistribution(sdist):
    """Ship the tests, the manual and the examples with the sources."""

    def make_distribution(self) -> None:
        self.filelist.extend(
            str(path)
            for folder in _SHIPPED_FOLDERS
            for path in sorted(Path(folder).rglob("*"))
            if path.is_file() and _GENERATED_FOLDERS.isdisjoint(path.parts)
        )
        super().make_distribution()


def _headers_of(source: Path) -> list[str]:
    """Return the package's headers that a C file includes, directly or not."""
    names = re.findall(r'#include "(?:.*/)?(.+)"', source.read_text(encoding="utf-8"))
    found = [header for header in _PACKAGE.rglob("*.h") if header.name in names]
    return [path for header in found for path in (str(header), *_headers_of(header))]
