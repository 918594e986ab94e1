"""Answers RateCapability."""

from seqtol.v1 import yield_pb2
from seqtol_services.model.errors import InvalidArgumentError
from seqtol_services.model.number_messages import optional_number
from seqtol_services.yields.ratings import capability_score, reject_ppm

MAX_FACTORS = 100


def rating_response(request: yield_pb2.RateCapabilityRequest) -> yield_pb2.RateCapabilityResponse:
    if not 1 <= len(request.factors) <= MAX_FACTORS:
        raise InvalidArgumentError(f"rate from 1 to {MAX_FACTORS} factors", "factors")
    weighted = any(factor.HasField("weight") for factor in request.factors)
    ratings, weights = [], []
    for index, factor in enumerate(request.factors):
        path = f"factors[{index}]"
        rating, weight = (
            optional_number(factor, "rating", path, 0, 100),
            optional_number(factor, "weight", path, 0),
        )
        if rating is None:
            raise InvalidArgumentError(f"give {factor.name!r} a rating from 0 to 100", f"{path}.rating")
        if weighted and weight is None:
            raise InvalidArgumentError(
                f"other factors have weights, so give {factor.name!r} one", f"{path}.weight"
            )
        ratings.append(rating)
        weights.append(1.0 if weight is None else weight)
    if not any(weights):
        raise InvalidArgumentError("every weight is 0; make one larger", "factors")
    score = capability_score(ratings, weights)
    return yield_pb2.RateCapabilityResponse(score=score, reject_ppm=reject_ppm(score))
