"""The description of an analysis, from which its three faces are made."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from fluorobayes._version import __version__
from fluorobayes.data import InputError, Source
from fluorobayes.inference._diagnostics import diagnose_all
from fluorobayes.inference._result import Provenance, Result
from fluorobayes.inference._settings import Settings, describe_settings, require, settings_to_plain
from fluorobayes.inference._warnings import Concern, caution, fault, note


@dataclass(frozen=True)
class Input:
    """Data that an analysis takes. The one named "data" is the command's INPUT; others are flags.

    `kinds` are the classes accepted. Where several files make one input, `parts` names them,
    or `many` says that any number will do.
    Where a `Result` is taken, `made_by` lists the analyses whose results will do.
    """

    name: str
    label: str
    help: str
    kinds: tuple[Any, ...]
    required: bool = True
    advanced: bool = False
    parts: tuple[str, ...] = ()
    many: bool = False
    made_by: tuple[str, ...] = ()

    @property
    def flag(self) -> str:
        """The name on the command line."""
        return "INPUT" if self.name == "data" else "--" + self.name.replace("_", "-")

    def accepts(self, item: Any) -> bool:
        """Whether the item can serve as it is."""
        if isinstance(item, Result) and self.made_by and item.analysis not in self.made_by:
            return False
        return isinstance(item, self.kinds)

    def assemble(self, items: Sequence[Any]) -> Any:
        """Make this input from what one or more files or layers hold."""
        if len(items) == 1 and self.accepts(items[0]):
            return items[0]
        sources = [item.source for item in items]
        name = ", ".join(s.name for s in sources[:3]) + (", …" if len(items) > 3 else "")
        for kind in self.kinds:
            try:
                combined = None if kind is Result else kind.combine(items)
            except InputError as error:
                raise error.naming(name) from None
            if combined is not None:
                paths = tuple(path for s in sources for path in s.paths)
                checksum = " ".join(s.checksum for s in sources).strip()
                notes = (text for part in (*items, combined) for text in getattr(part, "notes", ()))
                source = Source(name, tuple(dict.fromkeys(paths)), checksum, _alike(sources))
                return dataclasses.replace(
                    combined, source=source, notes=tuple(dict.fromkeys(notes))
                )
        wanted = " or ".join(
            f"a result of {' or '.join(self.made_by)}"
            if kind is Result and self.made_by
            else kind.NOUN
            for kind in self.kinds
        )
        odd = next((item for item in items if not self.accepts(item)), None)
        if odd is None:
            problem = f"{self.label} takes one file, not {len(items)}; give them one at a time."
        else:
            found = f"a result of {odd.analysis}" if isinstance(odd, Result) else odd.NOUN
            problem = f"This is {found}; for {self.label} ({self.flag}) give {wanted}."
        raise InputError(problem).naming(name)


def _inherited(slot: Input, result: Result) -> list[Concern]:
    """An answer is no better than the result that it rests on."""
    why = [concern for concern in result.concerns if concern.weight != "note" and concern.passes_on]
    if result.final and result.converged and not why:
        return []
    text = f"{slot.label} is {result.trust}, so this answer is too; mend that result first."
    weigh = fault if result.trust == "unreliable" else caution
    return [weigh(text, " ".join(why) or "Its run did not converge.")]


def _alike(sources: Sequence[Source]) -> dict[str, Any]:
    """The reading options that all share. Channels of one file differ, and are then all read."""
    first = sources[0].reading
    return {k: v for k, v in first.items() if all(s.reading.get(k) == v for s in sources)}


@dataclass(frozen=True)
class Sample:
    """Simulated inputs by name, and the settings that their files would not state."""

    inputs: Mapping[str, Any]
    settings: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Analysis:
    """A settings class and a generator `run(settings=, seed=, **inputs)` of results.

    The generator yields at least every 0.3 s or so, which is what makes Stop prompt. It is paused
    by not being asked, so it holds no running thread while it yields. `methods` is a paragraph
    for a paper's methods section, with its citation.
    """

    name: str
    title: str
    settings: type[Settings]
    inputs: tuple[Input, ...]
    run: Callable[..., Iterator[Result]]
    sample: Callable[[], Sample]
    methods: str

    def completed(self, inputs: Mapping[str, Any], settings: Settings) -> Settings:
        """The settings with what the file states filled in; an `InputError` if any is missing."""
        for slot in self.inputs:
            if slot.required and inputs.get(slot.name) is None:
                raise InputError(f"{slot.label} ({slot.flag}) is missing; choose it first.")
        fields = describe_settings(self.settings)
        blank = [name for name in fields if getattr(settings, name) is None]
        stated = {name: getattr(inputs.get("data"), name, None) for name in blank}
        stated = {name: value for name, value in stated.items() if isinstance(value, Real)}
        settings = dataclasses.replace(settings, **stated)
        for name, described in fields.items():
            if described.required:
                require(settings, name)
        return settings

    def stream(
        self, inputs: Mapping[str, Any], settings: Settings, *, seed: int = 0
    ) -> Iterator[Result]:
        """Run the analysis, giving each result its provenance and the readers' notes."""
        if seed < 0:
            raise InputError(f"The seed (--seed) is {seed}; give a whole number from 0.")
        inputs = {name: item for name, item in inputs.items() if item is not None}
        sources = {name: item.source for name, item in inputs.items()}
        notes = [
            text if isinstance(text, Concern) else note(text)
            for item in inputs.values()
            for text in getattr(item, "notes", ())
        ]
        for slot in self.inputs:
            if isinstance(item := inputs.get(slot.name), Result):
                notes += _inherited(slot, item)
        provenance = Provenance(
            __version__, seed, settings_to_plain(settings), sources, self.methods
        )
        try:
            settings = self.completed(inputs, settings)
            for result in self.run(settings=settings, seed=seed, **inputs):
                yield dataclasses.replace(
                    result,
                    analysis=self.name,
                    provenance=provenance,
                    warnings=(*result.warnings, *notes),
                    diagnostics=diagnose_all(result.draws) if result.final else {},
                )
        except InputError as error:
            raise error.naming(sources["data"].name if "data" in sources else "") from None
