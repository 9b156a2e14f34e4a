"""Machine code without a C compiler.

numba compiles; the object code is kept on disk and loaded through llvmlite, so a cached run never imports numba.
Compiled code allocates nothing and holds no Python object: it works on `Struct`s that Python has filled, with the GIL
released.
"""
