"""Episodes as Gymnasium's environments: one at a time, or many in one call."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from qreactive.compiled.records import Floats
from qreactive.execution.checks import wrong_action
from qreactive.execution.environment.episodes import Episodes, Mask
from qreactive.execution.environment.spaces import (
    ACTIONS,
    LARGEST,
    answers_of,
    as_vectors,
    names_of,
    observed,
)
from qreactive.execution.tactics import WAIT, wait
from qreactive.messages.errors import OptionError

Observations = NDArray[np.float32]


class VectorEnvironment(VectorEnv):
    """An episode that ends is followed by the next at the next step, whose action is ignored."""

    def __init__(self, episodes: Episodes, with_advice: bool, step_seconds: float) -> None:
        self._episodes, self._with_advice, self._step_seconds = episodes, with_advice, step_seconds
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.num_envs, self.episodes = len(episodes.nows), episodes.count
        with np.errstate(all="ignore"):
            self.observation_names = names_of(observed(episodes, with_advice))
        shape = (len(self.observation_names),)
        self.single_observation_space = gymnasium.spaces.Box(-LARGEST, LARGEST, shape, np.float32)
        self.single_action_space = gymnasium.spaces.Discrete(len(ACTIONS))
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        # In recorded data each takes a stretch of the orders, so that it never has far to skip.
        spacing = max(episodes.count // self.num_envs, 1) if episodes.count else 1
        self._stride, self._offsets = (
            1 if episodes.count else self.num_envs,
            np.arange(self.num_envs) * spacing,
        )
        self._numbers = self._offsets - self._stride
        self._costs: Floats = np.zeros(self.num_envs)
        self._has_ended: Mask | None = None

    @property
    def now(self) -> np.recarray:
        """As a tactic sees it, for each environment."""
        return self._episodes.nows.view(np.recarray)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Each goes on to its next episode. `options` may name the first one's, as `episode`."""
        for name in (options or {}).keys() - {"episode"}:
            raise OptionError(f"reset has no option {name!r}, only 'episode'")
        if not isinstance(seed, int | None):
            raise OptionError("one whole number seeds them all, and each gets episodes of its own")
        super().reset(seed=seed)
        first = None if seed is None else self._episodes.seed(seed, self.np_random)
        first = (options or {}).get("episode", first)
        if first is not None:
            if not (isinstance(first, int | np.integer) and 0 <= first < (self.episodes or 2**62)):
                raise OptionError(f"there is no episode {first!r}; they count from 0")
            self._numbers = first + self._offsets - self._stride
        self._has_ended = np.ones(self.num_envs, bool)
        observations, *_, info = self._advance(self._has_ended)
        return observations, info

    def step(self, actions: ArrayLike) -> tuple[Observations, Floats, Mask, Mask, dict[str, Any]]:
        if self._has_ended is None:
            raise OptionError("call reset first")
        episodes = self._episodes
        answers = episodes.orders["answer"] = answers_of(actions, episodes)
        if self._step_seconds:
            later = episodes.nows["seconds_left"] - self._step_seconds
            episodes.orders["asks_within"] = np.where(answers[:, 0] == WAIT, later, np.inf)
        return self._advance(self._has_ended)

    def _advance(self, starting: Mask) -> tuple[Observations, Floats, Mask, Mask, dict[str, Any]]:
        episodes, orders = self._episodes, self._episodes.orders
        if len(slots := np.flatnonzero(starting)):
            self._numbers[slots] = (self._numbers[slots] + self._stride) % (self.episodes or 2**62)
            episodes.start(slots, self._numbers[slots])
            self._costs[slots] = 0.0
        episodes.advance()
        for slot in np.flatnonzero(episodes.faults["kind"]):
            self._has_ended, cause = None, wrong_action(episodes.faults[slot], episodes.nows[slot:])
            raise OptionError(f"the agent {cause or 'gave no action that we know'}. Now call reset")
        costs, ended, cut_short = episodes.costs(), orders["is_asked"] == 0, episodes.cut_short()
        rewards, self._costs, self._has_ended = self._costs - costs, costs, ended
        episodes.nows["remaining"], episodes.nows["resting"] = (
            orders["remaining"],
            orders["resting"] * ~ended,
        )
        observations = as_vectors(observed(episodes, self._with_advice))
        info = {"episode": self._numbers.copy(), "cost": costs.copy()}
        return observations, rewards, ended & ~cut_short, ended & cut_short, info


class Environment(gymnasium.Env):
    """The reward is minus the cost of what was filled since the last step."""

    def __init__(self, episodes: Episodes, with_advice: bool, step_seconds: float) -> None:
        self._vector = vector = VectorEnvironment(episodes, with_advice, step_seconds)
        self.observation_space = vector.single_observation_space
        self.action_space = vector.single_action_space
        self.observation_names, self.episodes = vector.observation_names, vector.episodes
        self._is_running = False

    @property
    def now(self) -> np.record:
        """As a tactic sees it."""
        now: np.record = self._vector.now[0]
        return now

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        super().reset(seed=seed)
        observations, info = self._vector.reset(seed=seed, options=options)
        self._is_running = True
        return observations[0], _of_one(info)

    def step(
        self, action: ArrayLike | None
    ) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        if not self._is_running:
            raise OptionError("no order is being worked; call reset")
        stepped = self._vector.step([wait() if action is None else action])  # type: ignore[arg-type]
        observations, rewards, terminated, truncated, info = stepped
        self._is_running = not (terminated[0] or truncated[0])
        return (
            observations[0],
            float(rewards[0]),
            bool(terminated[0]),
            bool(truncated[0]),
            _of_one(info),
        )


def _of_one(info: dict[str, Any]) -> dict[str, Any]:
    return {name: values[0].item() for name, values in info.items()}
