"""A Numba pipeline that tells LLVM that loops are short.

Left alone, LLVM unrolls a vector loop to 16 or more elements a turn and does the rest singly.
Loops here run over a dozen or two channels, so most of their work would be in that remainder.
"""

from llvmlite import ir
from numba.core import compiler, compiler_machinery, lowering, typed_passes
from numba.core.analysis import compute_cfg_from_blocks

from cvno_gym.system.progress import advance


class _Lower(lowering.Lower):
    """Numba's lowering to LLVM IR, with a hint against unrolling on every loop."""

    def lower_function_body(self) -> ir.Block:
        entry = super().lower_function_body()
        for loop in compute_cfg_from_blocks(self.blocks).loops().values():
            header, hints = self.blkmap[loop.header], _no_unrolling(self.module)
            blocks = self.function.blocks
            for block in blocks[blocks.index(header) :]:
                if block.terminator is not None and header in block.terminator.operands:
                    block.terminator.set_metadata("llvm.loop", hints)
        return entry


def _no_unrolling(module: ir.Module) -> ir.MDValue:
    hints = (
        module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(1)]),
        module.add_metadata(["llvm.loop.unroll.disable"]),
    )
    node = ir.MDValue(module, hints, name=str(len(module.metadata)))
    node.operands = (node, *hints)  # LLVM knows a loop's metadata by its reference to itself.
    return node


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "cvno_short_loop_lowering"
    lowering_class = _Lower


class ShortLoopCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[compiler_machinery.PassManager]:
        advance()
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_Lowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
            if step.name() != "inline_closure_likes"  # Kernels have no closures to look for.
        ]
        pipeline.finalize()
        return [pipeline]
