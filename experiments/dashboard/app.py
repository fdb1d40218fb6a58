"""The page that Solara serves."""

import os
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import solara

from environment.schema.errors import InputError
from experiments.dashboard import FIRST_SCENARIO, SCENARIO_VARIABLE, controls, panels
from experiments.dashboard.live import LiveSimulation
from experiments.report.names import heading
from experiments.scenario.bundled import bundled_scenarios
from experiments.scenario.overrides import parse_value
from experiments.scenario.schema import Scenario

_BETWEEN_PICTURES_S = 0.25
"""If playing outran the drawing, the page would never get to hear Pause."""
_HOURS_A_PICTURE = {"Step by step": 0, "Six hours at a time": 6, "A day at a time": 24}
_STYLE = """
.figures { max-height: 260px; overflow: auto; font-size: 0.85em; }
.figures table { border-collapse: collapse; width: 100%; }
.figures td, .figures th { padding: 1px 8px; text-align: left; border-bottom: 1px solid #8884; }
.gains td + td, .gains th + th, .settlements td:last-child, .settlements th:last-child { text-align: right; }
.orders { height: 190px; margin-bottom: 12px; }
.panels.panels.panels { display: grid !important; grid-template-columns: repeat(auto-fit, minmax(380px, 1fr)); }
.panels > * { margin-right: 24px; min-width: 0; }
.panels img { width: 100%; max-height: 330px; object-fit: contain; }
"""
_FIRST = os.environ.get(SCENARIO_VARIABLE, FIRST_SCENARIO)
_KEPT: dict[str, Any] = {"source": _FIRST, "settings": Scenario.load(_FIRST), "group": ""}
"""The choices in force. They are the server's, so that a reload finds them, and reads no file."""


def _redrawn(panel: Callable[..., Any], model: LiveSimulation, lock: Any, drawn: Any, more: tuple[Any, ...]) -> None:
    """Drawn again whenever `drawn` is counted up, and never in the middle of a step."""
    _ = drawn.value
    with lock:
        panel(model, *more)


def _player(model: LiveSimulation) -> None:
    """The buttons, and under them the panels. Playing steps on a thread of its own. No step redraws an input."""
    (is_playing, set_playing), (ending, set_ending) = solara.use_state(False), solara.use_state("")
    pace, drawn = solara.use_reactive(next(iter(_HOURS_A_PICTURE))), solara.use_reactive(0)
    lock, (home, set_home) = solara.use_memo(threading.Lock, []), solara.use_state(1)

    def advance() -> None:
        try:
            with lock:
                for _ in range(max(model.calendar.steps_in(_HOURS_A_PICTURE[pace.peek()]), 1)):
                    if model.running:
                        model.step()
            set_ending("" if model.running else "The run has ended.")
        except InputError as error:
            set_ending(f"The run broke off: {error}")
        drawn.set(drawn.peek() + 1)

    def play(stop: threading.Event) -> None:
        while is_playing and not ending and not stop.wait(_BETWEEN_PICTURES_S):
            advance()

    def show(panel: Callable[..., Any], *more: Any) -> None:
        _Redrawn(panel, model, lock, drawn, more)

    solara.use_thread(play, [is_playing, ending], intrusive_cancel=False)
    with solara.Row(gap="12px", style={"align-items": "center"}):
        word = "Pause" if is_playing and not ending else "Play"
        solara.Button(word, lambda: set_playing(not is_playing), color="primary", disabled=bool(ending))
        solara.Button("Step", advance, outlined=True, disabled=is_playing or bool(ending))
        solara.Select("Pace", list(_HOURS_A_PICTURE), pace, dense=True, style="max-width: 13em; margin-top: 18px")
        solara.Text(ending, classes=["ending"], style={"font-weight": "600"})
    show(panels.status)
    show(panels.orders)
    with solara.Column(classes=["panels"]):
        show(panels.load_and_price)
        show(panels.gains)
        with solara.Column(gap="0"):
            solara.InputInt("Household", home, on_value=set_home, continuous_update=True, style={"max-width": "7em"})
            show(panels.household, home)
        show(panels.feeders)
        show(panels.settlements)


def _number(control: controls.Control, choose: Callable[[Any], None]) -> Any:
    """It keeps what is being typed, which Solara's own inputs lose at any redrawing until it is confirmed."""
    text, set_text = solara.use_state(str(control.value))
    field = solara.v.TextField(v_model=text, on_v_model=set_text, label=control.label)
    for event in ("blur", "keyup.enter"):
        solara.v.use_event(field, event, lambda *_: choose(parse_value(text)))
    return field


_Redrawn, _Player, _Number = map(solara.component, (_redrawn, _player, _number))


def _input(control: controls.Control, choose: Callable[[Any], None]) -> Any:
    """A menu shows names as words. A number is typed, so that no value is rounded to a step."""
    if not control.choices:
        return _Number(control, choose)
    named = {heading(str(each)): each for each in (*control.choices, control.value)}
    return solara.Select(control.label, list(named), heading(str(control.value)), lambda text: choose(named[text]))


def _page() -> None:
    model, set_model = solara.use_state(solara.use_memo(lambda: _built(lambda: _KEPT["settings"]), []))
    (changes, set_changes), (refusal, set_refusal) = solara.use_state(0), solara.use_state(("", ""))
    settings, (group, set_group) = _KEPT["settings"], solara.use_state(_KEPT["group"])

    def restart(label: str, make: Callable[[], Scenario], **kept: str) -> None:
        """A refused choice is drawn anew too, with the value in force."""
        if isinstance(built := _built(make), str):
            set_refusal((label, f"Not changed: {built}"))
        else:
            _KEPT.update(settings=built.settings, **kept)
            set_refusal(("", ""))
            set_model(built)
        set_changes(changes + 1)

    def change(control: controls.Control, value: Any) -> None:
        if value != control.value:
            restart(control.label, lambda: _KEPT["settings"].with_values(control.keys(value)))

    def place(label: str, widget: Any) -> None:
        widget.key(f"{label} {group} {changes}")
        if refusal[0] == label:
            solara.Error(refusal[1], dense=True, icon=False, classes=["refusal"])

    def load(name: str) -> None:
        restart("Scenario", partial(Scenario.load, name), source=name)

    solara.Title("Flexflock")
    solara.Style(_STYLE)
    with solara.Column(gap="0", style={"padding": "0 16px"}):
        solara.Error(model) if isinstance(model, str) else _Player(model).key(f"run {id(model)}")
    with solara.Sidebar(), solara.Card("Scenario", subtitle="A change starts the run anew. Enter confirms a number."):
        with solara.Row(gap="8px", style={"flex-wrap": "wrap", "margin-bottom": "12px"}):
            solara.Button("Start again", lambda: restart("Scenario", lambda: settings), outlined=True, small=True)
            solara.Button("Read the file again", lambda: load(_KEPT["source"]), outlined=True, small=True)
        place(
            "Scenario",
            solara.Select("Scenario", list(dict.fromkeys([_FIRST, *bundled_scenarios()])), _KEPT["source"], load),
        )
        for control in controls.of_scenario(settings):
            place(control.label, _input(control, partial(change, control)))
        if groups := list(settings.households):
            _KEPT["group"] = group if group in groups else groups[0]
            place("Group", solara.Select("Group", groups, _KEPT["group"], set_group))
            for control in controls.of_group(settings, _KEPT["group"]):
                place(control.label, _input(control, partial(change, control)))
        solara.FileDownload(settings.to_toml().encode(), "scenario.toml", "Save as a scenario file")


def _built(make: Callable[[], Scenario]) -> LiveSimulation | str:
    """Or why it cannot be."""
    try:
        return LiveSimulation(make())
    except InputError as error:
        return str(error)


Page = solara.component(_page)
