"""Training on groups of copies that get the same arrivals, which takes most of their noise out of the gradient."""

from stable_baselines3.common.callbacks import BaseCallback

from mgmw_gym._support.checks import InputError


class PairedAdvantages(BaseCallback):
    """A callback for PPO or A2C that subtracts from each advantage the mean of its group in that slot.

    It needs an `SB3VecEnv` with a `group` of 2 or more. What remains of an advantage is how much better that copy's
    actions were than the others', under the same luck.
    """

    def _on_training_start(self) -> None:
        self._group = self.training_env.get_attr("group")[0] if self.training_env.has_attr("group") else 1
        if self._group < 2 or not hasattr(self.model, "rollout_buffer"):
            raise InputError("PairedAdvantages needs PPO or A2C, on an environment such as SB3VecEnv(..., group=4).")

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        advantages = self.model.rollout_buffer.advantages.reshape(-1, self._group)  # type: ignore[attr-defined]
        advantages -= advantages.mean(axis=1, keepdims=True)
