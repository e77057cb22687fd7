"""A compiled model, and all that can be done with one."""

import contextlib
import numbers
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np
from attrs import evolve
from numpy.typing import ArrayLike, NDArray

from qdsl.api.distribution import Distribution
from qdsl.api.outcomes import Interrupted, NoAnswerError, PrecisionWarning
from qdsl.backends.options import Options, Progress
from qdsl.backends.refusal import Declined
from qdsl.errors import Diagnostic, error, suggest
from qdsl.frontend.files import read_source, text_source
from qdsl.frontend.program import ParsedModel, read_seconds
from qdsl.ir.answers import Answer
from qdsl.ir.questions import PassageMeasure, Question, Requirement, instant_of, measures_of
from qdsl.passes.bottlenecks import bottlenecks
from qdsl.passes.facts import Facts
from qdsl.passes.meaning import at_instant, check_questions
from qdsl.planner.choice import Planner
from qdsl.planner.execution import Execution, executed
from qdsl.planner.lengths import run_lengths
from qdsl.planner.overview import Table, overview, questions_in
from qdsl.planner.populations import by_population
from qdsl.report.comparisons import Comparison
from qdsl.report.lengths import Length, RunLengths
from qdsl.report.plans import Plan, steps_of
from qdsl.report.results import Report
from qdsl.studies.comparison import compare
from qdsl.studies.fit import FEWEST_TIMES


class RunOptions(TypedDict, total=False):
    """The keyword options of `Model.ask`, `run`, `check` and `distribution`: those of `qdsl run`."""

    backend: str | None
    method: str | None
    precision: float
    confidence: float
    seed: int
    budget: float | str | None
    completions: int | None
    workers: int | None
    max_states: int
    reduce: str | Sequence[str]
    progress: Progress | None


def load(path: str | os.PathLike[str], params: Mapping[str, Any] | None = None) -> "Model":
    """Read and check a .qn file, with some params set from the start. Raises ModelError."""
    file = Path(path)
    return Model(ParsedModel.of(read_source(file), file.parent), _as_texts(params or {}))


def parse(text: str, params: Mapping[str, Any] | None = None) -> "Model":
    """Read and check a model's text; its imports are relative to the working folder. Raises ModelError."""
    return Model(ParsedModel.of(text_source("<model>", text), Path()), _as_texts(params or {}))


class Model:
    """Made by `load` or `parse`, and never changed."""

    def __init__(self, parsed: ParsedModel, overrides: Mapping[str, str]) -> None:
        self._parsed, self._overrides = parsed, overrides
        self._name = parsed.tree.span.source.name
        self._program = parsed.elaborate(overrides)
        self._facts = Facts(self._program.network)

    @property
    def classification(self) -> str:
        """One of "tree-like", "product-form" and "general"."""
        return self._facts.classification.kind

    @property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return self._facts.warnings

    def with_params(self, /, **params: Any) -> "Model":
        """A copy with other values: numbers, lists, or text in the language such as "20 ms"."""
        return Model(self._parsed, {**self._overrides, **_as_texts(params)})

    def ask(self, question: str, **options: Unpack[RunOptions]) -> Answer:
        """Answer one question. Warns with PrecisionWarning if the answer has not converged."""
        questions = [self._one(question)]
        settings = _options(options)
        with executed(self._facts, questions, (), settings) as execution:
            answer = self._report(execution, questions, (), (), settings)[question]
        _warn_unless_converged([answer])
        return answer

    def run(self, *questions: str, **options: Unpack[RunOptions]) -> Report:
        """Answer the given questions, or else the model's own, or else the usual tables; and judge its requirements."""
        asked, tables = self._questions(questions)
        settings, requirements = _options(options), self._program.requirements
        with executed(self._facts, asked, requirements, settings) as execution:
            return self._report(execution, asked, requirements, tables, settings)

    def check(self, *questions: str, **options: Unpack[RunOptions]) -> Plan:
        """What `run` would do, without solving anything."""
        asked = self._questions(questions)[0] + [side for r in self._program.requirements for side in r.sides]
        check_questions(self._facts, asked)
        planner = Planner(self._facts, _options(options))
        choices = planner.plan(measure for question in asked for measure in measures_of(question.term))
        steps = {question.text: steps_of([choices[m] for m in measures_of(question.term)]) for question in asked}
        return Plan(name=self._name, classification=self._facts.classification, steps=steps)

    def distribution(self, passage: str, **options: Unpack[RunOptions]) -> Distribution:
        """A passage's whole distribution. If it is simulated, its p50, p90 and p99 have the asked precision."""
        tail = PassageMeasure("quantile", self._passage(passage), 0.99)
        questions = [
            Question(f"p{k}({passage})", PassageMeasure("quantile", tail.passage, k / 100)) for k in (50, 90, 99)
        ]
        settings = _options(options)
        with executed(self._facts, questions, (), settings) as execution:
            answers = list(self._report(execution, questions, (), (), settings).answers.values())
            _warn_unless_converged(answers)
            return Distribution(passage, execution.law(tail), answers[-1])

    def curve(self, question: str, times: Iterable[float | str], **options: Unpack[RunOptions]) -> list[Answer]:
        """A question such as "jobs(cpu)" at each of many instants, all from one pass through time."""
        asked = self._one(question)
        questions = [
            evolve(asked, text=f"{question} at {time!r}", term=at_instant(asked, time)) for time in map(_seconds, times)
        ]
        settings = _options(options)
        with executed(self._facts, questions, (), settings) as execution:
            report = self._report(execution, questions, (), (), settings)
        _warn_unless_converged(report.answers.values())
        return [report[question.text] for question in questions]

    def by_population(self, question: str, job_class: str | None = None, **options: Unpack[RunOptions]) -> list[Answer]:
        """A question with 1, 2, ... jobs of a closed class, up to its population, from one product-form solution."""
        asked = self._one(question)
        check_questions(self._facts, [asked])
        with _refusals_as_errors("solve for every population at once"):
            return by_population(self._facts, asked, job_class, _options(options))

    def compare(
        self, *questions: str, passage: str | None = None, data: ArrayLike | None = None, **options: Unpack[RunOptions]
    ) -> Comparison:
        """Every backend side by side. `data` are measured times of `passage`, in the order that they ended."""
        settings, measured = _options(options), None if data is None else np.asarray(data, dtype=float).ravel()
        if settings.is_forced:
            raise error("a comparison uses every backend", None, "leave out the backend and the method")
        passages = [self._passage(passage)] if passage else list(self._facts.passages)
        if measured is not None and len(passages) != 1:
            raise error("measured times are those of one passage", None, "name it with --passage")
        if measured is not None and (
            len(measured) < FEWEST_TIMES or not (np.isfinite(measured) & (measured >= 0)).all()
        ):
            raise error(
                f"the test needs {FEWEST_TIMES} or more times, all finite and none negative", None, "check the data"
            )
        asked, tables = self._questions(questions)
        if tables and passages:
            asked = [question for name in passages for question in tables[-1].rows[name].values()]
        findings = compare(self._facts, asked, passages, settings, measured)
        if not any(findings.answers.values()):
            raise NoAnswerError(Diagnostic("no backend can answer any of the questions", None, "'qdsl check' says why"))
        return Comparison(name=self._name, findings=findings, has_units=self._facts.network.has_units)

    def run_lengths(self, passage: str, **options: Unpack[RunOptions]) -> RunLengths:
        """How long to simulate for a passage's mean to a precision, from the model's exact variance constants."""
        name, settings = self._passage(passage), _options({**options, "method": "tagged_chain"})
        check_questions(self._facts, [Question(passage, PassageMeasure("mean", name))])
        with _refusals_as_errors("work out the variance constants"):
            mean, lengths, declined = run_lengths(self._facts, name, settings)
        estimators = {name: Length(*length) for name, length in lengths.items()}
        return RunLengths(
            passage=passage,
            mean=mean,
            precision=settings.precision,
            confidence=settings.confidence,
            estimators=estimators,
            declined=declined,
            has_units=self._facts.network.has_units,
        )

    def trace(
        self, *, completions: int | None = None, until: float | str | None = None, seed: int = 1
    ) -> dict[str, NDArray[Any]]:
        """Every visit and passage of one simulated run from time 0, as columns that pandas.DataFrame accepts."""
        until = None if until is None else _seconds(until)
        if until is not None and not 0 <= until < float("inf"):
            raise error(f"a trace cannot end at time {until}", None, "give a finite time of 0 or more")
        chunks = list(self._trace_chunks(_options({"completions": completions, "seed": seed}), until))
        return {name: np.concatenate([chunk[name] for chunk in chunks]) for name in chunks[0]}

    def emit(self, *questions: str, completions: int | None = None, seed: int = 1) -> str:
        """A self-contained C program that simulates the model and prints an estimate for each question."""
        from qdsl.backends.sim.emit import emit_program

        asked = self._questions(questions)[0]
        check_questions(self._facts, asked)
        with _refusals_as_errors("emit a simulator"):
            return emit_program(
                self._facts, [question.term for question in asked], _options({"completions": completions, "seed": seed})
            )

    def __repr__(self) -> str:
        return f"<qdsl model {self._name}: {self.classification}>"

    def _trace_chunks(self, options: Options, until: float | None) -> Iterator[dict[str, NDArray[Any]]]:
        from qdsl.backends.sim.tracing import trace_chunks

        with _refusals_as_errors("trace this model"):
            yield from trace_chunks(self._facts, options, until)

    def _last_instant(self, texts: Sequence[str]) -> float | None:
        """None unless all the questions are about instants."""
        instants = [instant_of(m) for question in self._questions(texts)[0] for m in measures_of(question.term)]
        return None if None in instants else max(filter(None, instants), default=None)

    def _passage(self, name: str) -> str:
        for spelling in (name, f"`{name}`"):
            if spelling in self._facts.passages:
                return spelling
        remedy = suggest(name, self._facts.passages) if self._facts.passages else "declare one with 'passage'"
        raise error(f"the model has no passage '{name}'", None, remedy)

    def _one(self, text: str) -> Question:
        first, *others = self._read([text])
        if others:
            raise error("this takes one question", others[0].span, "use run() for several")
        return first

    def _read(self, texts: Iterable[str]) -> list[Question]:
        if not all(isinstance(text, str) for text in texts):
            raise TypeError("each question is text of its own, as in run('jobs(a)', 'jobs(b)') or run(*questions)")
        return [question for text in texts for question in self._program.read_questions(text, "<question>")]

    def _questions(self, texts: Sequence[str]) -> tuple[list[Question], list[Table]]:
        if asked := self._read(texts) or list(self._program.questions):
            return list({question.text: question for question in asked}.values()), []
        tables = overview(self._facts)
        return questions_in(tables), tables

    def _report(
        self,
        execution: Execution,
        asked: Sequence[Question],
        requirements: Sequence[Requirement],
        tables: Sequence[Table],
        options: Options,
    ) -> Report:
        outcomes = {question.text: execution.answer(question) for question in asked}
        answers = {text: outcome for text, outcome in outcomes.items() if isinstance(outcome, Answer)}
        compared = {side.text: execution.answer(side) for requirement in requirements for side in requirement.sides}
        unanswered = {
            text: outcome for text, outcome in (outcomes | compared).items() if isinstance(outcome, Diagnostic)
        }
        report = Report(
            name=self._name,
            classification=self.classification,
            answers=answers,
            requirements=tuple(map(execution.verdict, requirements)),
            unanswered=unanswered,
            confidence=float(options.confidence),
            seed=int(options.seed),
            runs=execution.runs(),
            tables=tuple(tables) if answers else (),
            limits=tuple(bottlenecks(self._facts)) if tables and answers else (),
            has_units=self._facts.network.has_units,
            interrupted=execution.interrupted,
        )
        if execution.interrupted:
            raise Interrupted(report)
        # One backend is not expected to fill all of the usual tables.
        excused = outcomes if tables and answers and options.is_forced else {}
        if failures := [
            diagnostic for text, diagnostic in unanswered.items() if text not in excused or text in compared
        ]:
            raise NoAnswerError(*{(d._related, d.remedy): d for d in reversed(failures)}.values(), report=report)
        return report


@contextlib.contextmanager
def _refusals_as_errors(task: str) -> Iterator[None]:
    try:
        yield
    except Declined as refusal:
        raise NoAnswerError(Diagnostic(f"cannot {task}: {refusal.reason.message}", refusal.reason.span)) from None


def _options(given: RunOptions) -> Options:
    options: dict[str, Any] = dict(given)
    for name in options.keys() - RunOptions.__annotations__.keys():
        raise TypeError(f"unknown option '{name}': {suggest(name, RunOptions.__annotations__)}")
    if isinstance(options.get("budget"), str):
        options["budget"] = read_seconds(options["budget"], "<budget>")
    for name in ("seed", "completions", "workers", "max_states"):
        if isinstance(options.get(name), float) and options[name].is_integer():
            options[name] = int(options[name])
    if "/" in (options.get("method") or ""):  # as reports print it
        options["backend"], options["method"] = options["method"].split("/", 1)
    reduce = options.get("reduce", ())
    options["reduce"] = tuple(map(str.strip, reduce.split(",")) if isinstance(reduce, str) else reduce)
    return Options(**options)


def _seconds(time: float | str) -> float:
    return read_seconds(time, "<time>") if isinstance(time, str) else float(time)


def _warn_unless_converged(answers: Iterable[Answer]) -> None:
    for answer in answers:
        if not answer.converged:
            warnings.warn(f"{answer.question}: {'; '.join(answer.notes)}", PrecisionWarning, stacklevel=3)


def _as_texts(params: Mapping[str, Any]) -> dict[str, str]:
    def text(name: str, value: Any) -> str:
        if isinstance(value, str):
            return value
        if isinstance(value, bool | np.bool_):
            return "1 == 1" if value else "1 == 0"
        if isinstance(value, numbers.Real):
            return str(value) if isinstance(value, numbers.Integral) else repr(float(value))
        if isinstance(value, Sequence | np.ndarray):
            return f"[{', '.join(text(name, item) for item in value)}]"
        raise error(
            f"param '{name}' cannot be a {type(value).__name__}", None, 'give a number, a list, or text such as "20 ms"'
        )

    return {
        name if name.isidentifier() or name.startswith("`") else f"`{name}`": text(name, value)
        for name, value in params.items()
    }
