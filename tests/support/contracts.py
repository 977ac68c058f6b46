"""An import-linter contract: a module whose name begins with `_` is its package's own."""

from importlinter import Contract, ContractCheck, output


class PrivateModules(Contract):
    """Only a package, and the packages inside it, may import its private modules."""

    def check(self, graph, verbose):
        reaches = []
        for module in sorted(m for m in graph.modules if m.startswith("fluorobayes.")):
            package, private, _ = module.partition("._")
            for importer in graph.find_modules_that_directly_import(module) if private else ():
                if not f"{importer}.".startswith(f"{package}."):
                    reaches.append(f"{importer} -> {module}")
        return ContractCheck(kept=not reaches, metadata={"reaches": reaches})

    def render_broken_contract(self, check):
        for reach in check.metadata["reaches"]:
            output.print_error(reach)
