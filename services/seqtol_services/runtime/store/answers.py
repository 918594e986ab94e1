"""The first answer to a request, kept so that the same request again gets it too."""

import hashlib

from google.protobuf.message import Message

from seqtol_services.model.errors import InvalidArgumentError, Reason
from seqtol_services.runtime.store.transaction import Transaction
from seqtol_services.stored.v1 import stored_pb2


def fingerprint_of(request: Message) -> bytes:
    content = request.DESCRIPTOR.name.encode() + request.SerializeToString(deterministic=True)
    return hashlib.blake2b(content, digest_size=8).digest()


def save_answer(transaction: Transaction, key: str, field: str, fingerprint: bytes, response: bytes) -> None:
    """The commit fails if the request has been answered meanwhile."""
    answer = stored_pb2.StoredAnswer(fingerprint=fingerprint, response=response)
    transaction.check(key, {field: None})
    transaction.write("HSET", key, field, answer.SerializeToString())


def first_answer(stored: bytes, fingerprint: bytes) -> bytes:
    answer = stored_pb2.StoredAnswer.FromString(stored)
    if answer.fingerprint != fingerprint:
        raise InvalidArgumentError(
            "this id belongs to a different request; use a new one", "request_id", Reason.REQUEST_ID_REUSED
        )
    return answer.response
