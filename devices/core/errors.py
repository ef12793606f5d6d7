"""What can go wrong at an instrument."""


class DeviceError(RuntimeError):
    """An instrument failed or did not answer. The message names it and the cause."""


class LimitError(ValueError):
    """A request is beyond what the bench allows. Nothing was sent."""


class InterruptedShotError(DeviceError):
    """A shot was stopped before its end. It is never resumed, for that would fire twice."""
