"""The action modes. Each file here adds one to `ACTION_MODES`: `base` says how, and `priority` is a short example."""

from collections.abc import Mapping
from typing import Any

from mgmw_gym._support.plug_ins import given_to, settings_of, table_of
from mgmw_gym.envs.actions.base import ActionMode
from mgmw_gym.model import Scenario, check_features

ACTION_MODES = table_of(ActionMode, __name__)  # type: ignore[type-abstract]
MODE_SETTINGS = settings_of(ACTION_MODES)


def new_action_mode(scenario: Scenario, copies: int, settings: Mapping[str, Any]) -> ActionMode:
    """Return the action mode of an environment with these settings, of which None counts as not given."""
    mode = ACTION_MODES[action := settings["action"]]
    check_features(scenario, f'action="{action}"', mode.needs)
    return mode(scenario, copies, **given_to("action", action, MODE_SETTINGS, settings))
