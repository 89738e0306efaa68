"""The `[model]` table of a study file. Its keys are declared by the terms and the engines, and read in presets.py."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class ModelSettings:
    """Each key is an attribute. One left at None takes its value from the preset."""

    by_key: dict[str, Any]

    def __getattr__(self, key: str) -> Any:
        try:
            return vars(self)["by_key"][key]
        except KeyError:
            raise AttributeError(key) from None

    def with_values(self, values: dict[str, Any]) -> "ModelSettings":
        return ModelSettings(self.by_key | values)

    def as_json(self) -> dict[str, Any]:
        return {key: list(value) if isinstance(value, tuple) else value for key, value in self.by_key.items()}

    @property
    def is_published(self) -> bool:
        """The 2016 model has narrow bounds, and no priors."""
        return bool(self.preset == "2016")
