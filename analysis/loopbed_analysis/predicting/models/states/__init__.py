"""The prediction for a user's own diagram of states."""

from loopbed_analysis.predicting.models.states.values import predict

__all__ = ["predict"]
