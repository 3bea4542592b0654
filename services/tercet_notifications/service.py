from functools import partial

from tercet_contracts import topics
from tercet_contracts.internal import calls, operations
from tercet_notifications.courier import Courier
from tercet_notifications.endpoints import Endpoints
from tercet_notifications.posting import Poster
from tercet_notifications.queueing import Addressed, Applied, forget_old, queue
from tercet_runtime.keys import Keyring
from tercet_runtime.service import Runtime


async def wire(runtime: Runtime) -> None:
    keys, sandbox = Keyring.of(runtime.settings, "secrets_keys"), runtime.settings.sandbox
    await runtime.open_database()
    poster = Poster(sandbox)
    courier = Courier(runtime, keys, poster, await runtime.open_directory())
    endpoints = Endpoints(runtime.pool, keys, sandbox, courier.wake)
    await endpoints.reseal()

    runtime.before_stopping(poster.close)
    runtime.before_stopping(courier.finish)
    runtime.background("Delivering webhooks", courier.run)
    for topic in (topics.PAYMENTS, topics.SETTLEMENTS):
        runtime.consume(topic.read_as(Addressed), partial(queue, runtime, courier.wake))
    runtime.consume(topics.APPLICATIONS.read_as(Applied), partial(queue, runtime, courier.wake))
    if days := runtime.settings.webhook_retention_days:
        runtime.every(600, "Pruning deliveries", partial(forget_old, runtime.pool, days))

    runtime.serve(calls.ADD_ENDPOINT, endpoints.add)
    runtime.serve(calls.LIST_ENDPOINTS, endpoints.list)
    runtime.serve(calls.REMOVE_ENDPOINT, endpoints.remove)
    runtime.serve(calls.LIST_DELIVERIES, endpoints.deliveries)
    runtime.serve(calls.REDELIVER, endpoints.redeliver)
    runtime.serve(operations.LIST_FAILING, endpoints.failing)
    runtime.serve(operations.REDELIVER_ANY, endpoints.redeliver_any)
