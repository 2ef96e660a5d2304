"""Two ways to compile a kernel: as a whole, for Python to call, and as a part of another.

Numba would optimise each kernel, wrap it for Python and make machine code of it, and then do it all
again inside every caller. Here a part is only translated to LLVM IR, and the other steps are done
once, on the whole. The whole then compiles sooner, and runs faster.
"""

from collections.abc import Callable

from llvmlite import binding, ir
from numba.core import caching, codegen, compiler

from cvno_gym.compiled.ir_types import BaseContext, Signature
from cvno_gym.compiled.short_loops import ShortLoopCompiler
from cvno_gym.system.progress import advance


class _Translation(codegen.JITCodeLibrary):
    """The code library of a part, which holds LLVM IR and neither optimises nor compiles it."""

    def _optimize_functions(self, module: ir.Module) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Program(codegen.JITCodeLibrary):
    """The code library of a whole kernel, which is optimised together with its parts."""

    def _optimize_final_module(self) -> None:
        """Optimise the module, with the parts marked as internal so that LLVM may merge them."""
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = binding.Linkage.internal
        advance()
        passes = self._codegen._module_pass_manager()
        manager, *builder = passes if isinstance(passes, tuple) else (passes,)  # Varies with Numba.
        manager.run(self._final_module, *builder)


class WholeCompiler(ShortLoopCompiler):
    """Compiles a kernel, with all the parts that it calls, to machine code."""

    def compile_extra(self, function: Callable[..., object]) -> compiler.CompileResult:
        self.state.library = _Program(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class PartCompiler(ShortLoopCompiler):
    """Translates a kernel to LLVM IR only, for other kernels to call."""

    def compile_extra(self, function: Callable[..., object]) -> compiler.CompileResult:
        context = self.state.targetctx
        self.state.library = _Translation(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        part = _part(context, result.library, result.fndesc, result.signature)
        context.insert_user_function(part.entry_point, part.fndesc, [part.library])
        return part


class PartFormat(caching.CompileResultCacheImpl):
    """How the cache stores a part."""

    def reduce(self, part: compiler.CompileResult) -> tuple:
        part.fndesc.typemap = part.fndesc.calltypes = None
        return part.library.serialize_using_bitcode(), part.fndesc, part.signature

    def rebuild(self, context: BaseContext, stored: tuple) -> compiler.CompileResult:
        (name, _, bitcode), description, signature = stored
        library = _Translation(context.codegen(), name)
        library._final_module, library._finalized = binding.parse_bitcode(bitcode), True
        return _part(context, library, description, signature)


def _part(
    context: BaseContext, library: _Translation, description: object, signature: Signature
) -> compiler.CompileResult:
    """Describe a part as Numba describes a compiled function.

    The entry point is never called. Numba takes it as a key, and wants a built-in method.
    """
    return compiler.compile_result(
        target_context=context,
        library=library,
        fndesc=description,
        signature=signature,
        entry_point=library.__sizeof__,
        objectmode=False,
        lifted=(),
    )
