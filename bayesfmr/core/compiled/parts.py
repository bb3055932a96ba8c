"""Functions that exist only inside kernels, and the linking of a kernel from them.

Numba optimises every helper and makes machine code for it, again at each level of calls and for
each kind of caller. Here a part is lowered once, and only the whole kernel is optimised. That
more than halves the wait of a first run.
"""

import functools
import gc
import sys
from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import codegen, compiler
from numba.core.caching import FunctionCache
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

# NaN marks a missing cell and -inf a failed run, so the flags that assume finite values stay off.
ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}

# The private members that this file and the cache lean on. Some are set in `__init__`.
_PRIVATE = {
    codegen.JITCodeLibrary: (
        *("_optimize_functions", "_optimize_final_module", "add_ir_module", "finalize"),
        *("_finalized", "_final_module", "_linking_libraries", "_codegen"),
    ),
    codegen.JITCPUCodegen: ("_data_layout",),
    compiler.Compiler: ("compile_extra",),
    FunctionCache: ("_load_overload", "_impl", "_cache_path", "_cache_file", "_py_func"),
    CPUDispatcher: ("_cache",),
}


@functools.cache
def is_plain() -> bool:
    """Whether this Numba lacks one of those members, so that only its public compiler is used."""
    missing = [name for kind, names in _PRIVATE.items() for name in names if not _has(kind, name)]
    if missing:
        print(
            f"bayesfmr: Numba {numba.__version__} lacks {', '.join(missing)}, so the kernels are "
            "compiled plainly, and again in every process. Install a version that bayesfmr names.",
            file=sys.stderr,
        )
    return bool(missing)


def _has(kind: type, name: str) -> bool:
    makers = (vars(base).get(own) for base in kind.__mro__ for own in ("__init__", "_init"))
    codes = filter(None, (getattr(maker, "__code__", None) for maker in makers))
    return hasattr(kind, name) or any(name in code.co_names for code in codes)


class _Whole(codegen.JITCodeLibrary):
    """A kernel's code, with every part that it calls."""

    def add_ir_module(self, ir_module: Any) -> None:
        # The vectors are spelt out, so unrolling the loops would only lengthen the compiling.
        for function in ir_module.functions:
            if not function.is_declaration:
                function.attributes.add("optsize")
        super().add_ir_module(ir_module)

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """A private function loses the arguments that it never reads, which are most of a state.

        "internal" would leave its name behind, for other compiled code to call with all of them.
        """
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and not function.is_declaration:
                function.linkage = "private"
        super()._optimize_final_module()


class _Part(_Whole):
    """Code that stays as it was lowered until a kernel takes it in."""

    def finalize(self) -> None:
        self._finalized = True


class KernelCompiler(compiler.Compiler):
    """Numba's own pipeline, into a `_Whole`."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = _Whole(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)

    def compile_extra(self, function: Any) -> Any:
        """Compiling makes millions of objects, and collecting them as they come is slow."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


def part(function: Callable[..., Any], inline: bool) -> Any:
    """Let compiled code call `function`, with positional arguments. It cannot allocate."""
    if is_plain():
        options: dict[str, Any] = ARITHMETIC | {"_nrt": False}
        return numba.njit(**options)(function)

    @functools.cache
    def lowered(*arguments: Any) -> Any:
        flags: Any = compiler.Flags()
        target = cpu_target.target_context
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.forceinline, flags.error_model = False, inline, ARITHMETIC["error_model"]
        flags.fastmath = FastMathOptions(ARITHMETIC["fastmath"])
        library = _Part(target.codegen(), function.__qualname__)
        return compiler.compile_extra(
            cpu_target.typing_context, target, function, arguments, None, flags, {}, library
        )

    class _Typing(AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return None if keywords else lowered(*map(types.unliteral, arguments)).signature

    infer_global(function, types.Function(_Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        own = lowered(*signature.args)
        # Callers come before their callees, since the linker drops what nothing calls yet.
        context.add_linking_libs([own.library, *dict.fromkeys(own.library._linking_libraries)])
        return context.call_internal(builder, own.fndesc, signature, values)

    return function
