"""The prediction for a service. docs/models/service.md has the formulas."""

from loopbed_analysis.predicting.models.service.values import predict

__all__ = ["predict"]
