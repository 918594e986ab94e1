"""The one mapping from refusals to gRPC statuses, with the details of AIP-193."""

import grpc
from google.rpc import error_details_pb2, status_pb2

from seqtol_services.model import errors
from seqtol_services.runtime.auth import PermissionDeniedError, UnauthenticatedError

_CODES = {
    errors.InvalidArgumentError: grpc.StatusCode.INVALID_ARGUMENT,
    errors.FailedPreconditionError: grpc.StatusCode.FAILED_PRECONDITION,
    errors.NotFoundError: grpc.StatusCode.NOT_FOUND,
    errors.OutOfRangeError: grpc.StatusCode.OUT_OF_RANGE,
    errors.UnavailableError: grpc.StatusCode.UNAVAILABLE,
    errors.ResourceExhaustedError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    UnauthenticatedError: grpc.StatusCode.UNAUTHENTICATED,
    PermissionDeniedError: grpc.StatusCode.PERMISSION_DENIED,
}


def status_code(error: errors.RefusalError) -> grpc.StatusCode:
    return next((code for kind, code in _CODES.items() if isinstance(error, kind)), grpc.StatusCode.INTERNAL)


def abort(context: grpc.ServicerContext, error: errors.RefusalError) -> None:
    """Ends the call by raising."""
    code, message = status_code(error), _clipped(str(error), 2000)
    status = status_pb2.Status(code=code.value[0], message=message)
    status.details.add().Pack(
        error_details_pb2.ErrorInfo(reason=(error.reason or code).name, domain="seqtol")
    )
    if error.field:
        request = error_details_pb2.BadRequest()
        request.field_violations.add(
            field=_clipped(error.field, 200), description=_clipped(error.message, 2000)
        )
        status.details.add().Pack(request)
    context.set_trailing_metadata((("grpc-status-details-bin", status.SerializeToString()),))
    context.abort(code, message)


def _clipped(text: str, size: int) -> str:
    """Clients drop a status whose trailers pass 8 kB, and anything but plain ASCII triples there."""
    if not text.isascii() or sum(not letter.isprintable() or letter == "%" for letter in text) > 100:
        size //= 2
    encoded = text.encode(errors="replace")
    if len(encoded) <= size:
        return encoded.decode()
    # The end of a message says what to do.
    return (encoded[: size * 3 // 4] + b" ... " + encoded[-size // 5 :]).decode(errors="ignore")
