"""Machine code is made once for a kernel that Python calls, from all that it uses.

Left alone, numba optimises each function and makes machine code of it, and then does
both again in every caller. That is most of the wait, and leaves several copies of a
function that may round differently. Here a function that only kernels call is kept as
unoptimised LLVM code, to be linked into the kernels that Python calls.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary

_WRAPPER = "_ZN7cpython"  # the way into a function from Python


class Library(JITCodeLibrary):
    """The code of one function, which is a *part* if Python cannot call it."""

    is_part = False

    @property
    def codegen(self) -> Any:
        """What makes and loads machine code, of which a part has none."""
        return _NoEngine(self._codegen) if self.is_part else self._codegen

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        """Make machine code, unless this is a part."""
        module = self._final_module
        own = {function.name for function in _defined(module)}
        if not any(name.startswith(_WRAPPER) for name in own):
            self.is_part = self._finalized = True
            return
        self._link_into(module)
        self._optimise(module)
        for function in _defined(module):
            if function.name not in own:  # or another kernel's copy might be called
                function.linkage = "internal"
        self._finalize_final_module()

    def _get_module_for_linking(self) -> Any:
        if self.is_part and self._shared_module is None:  # for another package's code
            self._shared_module = self._link_into(self._final_module.clone())
            for function in _defined(self._shared_module):
                if function.linkage == llvm.Linkage.external:
                    function.linkage = "linkonce_odr"
        return super()._get_module_for_linking()

    def _link_into(self, module: Any) -> Any:
        """Add everything that this function calls, directly or not, once each."""
        own = {function.name for function in _defined(module)}
        parts = [self]
        others: list[Any] = []
        for part in parts:
            for library in part._linking_libraries:
                found = parts if getattr(library, "is_part", False) else others
                if library not in found:
                    found.append(library)
        for part in parts[1:]:
            module.link_in(part._final_module, preserve=True)
        for library in others:
            module.link_in(library._get_module_for_linking(), preserve=True)
        for function in _defined(module):
            if function.name not in own and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"  # dropped if it is inlined everywhere
        return module

    def _optimise(self, module: Any) -> None:
        for function in _defined(module):
            # Unpacking arguments is long and runs once; random draws have many callers.
            if function.name.startswith(_WRAPPER) or "random_standard" in function.name:
                function.add_function_attribute("noinline")
            if function.name.startswith(_WRAPPER):
                function.add_function_attribute("optnone")
        tuning = llvm.create_pipeline_tuning_options()
        tuning.speed_level, tuning.loop_vectorization = 3, True
        tuning.loop_unrolling = False  # it doubles the wait, and gains nothing here
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        # Counts of references keep loops from vectorising, so they go first.
        first = llvm.create_new_module_pass_manager()
        first.add_sroa_pass()
        first.add_instruction_combine_pass()
        first.add_simplify_cfg_pass()
        first.add_refprune_pass()
        first.run(module, builder)
        rest = builder.getModulePassManager()
        rest.add_refprune_pass()
        rest.run(module, builder)


class _NoEngine:
    """Stands for numba's code generator, to a part that is never loaded to be run."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, *_: Any) -> None:
        """Do nothing: only running code can refer to Python's objects."""


def _defined(module: Any) -> list[Any]:
    return [function for function in module.functions if not function.is_declaration]
