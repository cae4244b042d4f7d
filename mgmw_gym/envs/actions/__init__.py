"""The action modes. Each file here adds one to `ACTION_MODES`: `base` says how, and `priority` is a short example."""

from typing import Any

from mgmw_gym._support.checks import InputError, one_of
from mgmw_gym._support.plug_ins import table_of
from mgmw_gym.envs.actions.base import ActionMode
from mgmw_gym.model import Scenario, check_features
from mgmw_gym.schedulers.base import parameter_names

ACTION_MODES = table_of(ActionMode, __name__)  # type: ignore[type-abstract]
_SETTINGS_OF = {name: parameter_names(mode)[2:] for name, mode in ACTION_MODES.items()}
MODE_SETTINGS = tuple(dict.fromkeys(setting for settings in _SETTINGS_OF.values() for setting in settings))


def new_action_mode(scenario: Scenario, copies: int, action: str, **settings: Any) -> ActionMode:
    """Return the action mode with this name and these settings, of which None counts as not given."""
    one_of("action mode", action, ACTION_MODES)
    check_features(scenario, f'action="{action}"', ACTION_MODES[action].needs)
    given = {setting: value for setting, value in settings.items() if value is not None}
    for setting in (it for it in given if it not in _SETTINGS_OF[action]):
        named = " or ".join(f'action="{name}"' for name, own in _SETTINGS_OF.items() if setting in own)
        raise InputError(f'The setting "{setting}" applies only to {named}. Leave it out.')
    return ACTION_MODES[action](scenario, copies, **given)
