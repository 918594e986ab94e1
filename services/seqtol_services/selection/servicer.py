"""SelectionService. Plans are looked up here, and everything else happens in a planning worker."""

import importlib
from collections.abc import Iterator
from typing import Any

import grpc
from google.protobuf.empty_pb2 import Empty

from seqtol.v1 import plan_pb2, selection_pb2, selection_pb2_grpc
from seqtol_services.chains.chart import Chart
from seqtol_services.model.errors import InvalidArgumentError, RefusalError
from seqtol_services.runtime.resources import Resources

MAX_PARTS = 50


def add_to_server(server: grpc.Server, resources: Resources) -> None:
    selection_pb2_grpc.add_SelectionServiceServicer_to_server(SelectionServicer(resources), server)


class SelectionServicer(selection_pb2_grpc.SelectionServiceServicer):
    def __init__(self, resources: Resources) -> None:
        self._charts = resources.charts
        self._workers = resources.workers

    def SelectProcesses(
        self, request: selection_pb2.SelectProcessesRequest, context: grpc.ServicerContext
    ) -> Iterator[selection_pb2.SelectProcessesResponse]:
        work = (_response, "processes", request, *self._charts.source(request.plan))
        yield from self._workers.responses(context, selection_pb2.SelectProcessesResponse, *work)

    def FindTradeoffs(
        self, request: selection_pb2.FindTradeoffsRequest, context: grpc.ServicerContext
    ) -> Iterator[selection_pb2.FindTradeoffsResponse]:
        work = (_response, "tradeoffs", request, *self._charts.source(request.plan))
        yield from self._workers.responses(context, selection_pb2.FindTradeoffsResponse, *work)

    def AllocateTolerances(
        self, request: selection_pb2.AllocateTolerancesRequest, context: grpc.ServicerContext
    ) -> Iterator[selection_pb2.AllocateTolerancesResponse]:
        work = (_response, "allocation", request, *self._charts.source(request.plan))
        yield from self._workers.responses(context, selection_pb2.AllocateTolerancesResponse, *work)

    def AssignMachines(
        self, request: selection_pb2.AssignMachinesRequest, context: grpc.ServicerContext
    ) -> Iterator[selection_pb2.AssignMachinesResponse]:
        work = (_response, "assignment", request, *self._charts.source(request.plan))
        yield from self._workers.responses(context, selection_pb2.AssignMachinesResponse, *work)

    def SynthesizeProduction(
        self, request: selection_pb2.SynthesizeProductionRequest, context: grpc.ServicerContext
    ) -> Iterator[selection_pb2.SynthesizeProductionResponse]:
        if not 1 <= len(request.parts) <= MAX_PARTS:
            raise InvalidArgumentError(f"give from 1 to {MAX_PARTS} parts", "parts")
        plans = [self._part_plan(part, f"parts[{index}]") for index, part in enumerate(request.parts)]
        work = (_response, "synthesis", request, plans)
        yield from self._workers.responses(context, selection_pb2.SynthesizeProductionResponse, *work)

    def _part_plan(self, part: selection_pb2.PartDemand, path: str) -> tuple[plan_pb2.Plan, Chart]:
        try:
            return self._charts.source(part.plan)
        except RefusalError as error:
            raise type(error)(error.message, f"{path}.{error.field or 'plan'}", error.reason) from None


def _response(call: str, *args: Any) -> Any:
    """Runs in the worker, so that importing the solvers never stalls a process that serves parts.

    Nor must parsing a front of many megabytes: as the unknown fields of an Empty, its bytes are only copied.
    """
    response = importlib.import_module(f"{__package__}.messages.{call}").response(*args)
    return Empty.FromString(response.SerializeToString())
