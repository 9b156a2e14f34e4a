"""Machine code without a C compiler.

numba compiles; the object code is kept on disk and loaded through llvmlite, so a cached run never imports numba.
Compiled code allocates nothing and holds no Python object: it works on `Struct`s that Python has filled, with the GIL
released.

These modules use numba beneath its public interface, which is why `pyproject.toml` caps its version: `translation` (the
compiler's steps), `kinds`, `intrinsics` and `ranges` (typing and lowering), `dialect` (`cgutils`) and `loader` (numba's
stand-ins for C functions). Run the tests before raising the cap.
"""
