"""Runs the services, in one process or each on Kafka.

One LOBSTER row goes through `qreactive replay` like this:

    open       pipeline.replay.run_replay, sources.open_files, pipeline.local.run_local
    read       sources.lobster.lines and sources.levels make a messages.updates.Update
    normalise  ingestor.normaliser makes a messages.events.State, and each Event
    count      estimator.estimator
    fit        model.fit, model.memory.fit and predictor.tables.building, when a model is due
    learn      predictor.signals, predictor.orders, predictor.moves and predictor.advice
    predict    predictor.predictor.Predictor.step
    write      storage.tables, storage.parquet

On Kafka the same steps run in `kafka.ingest`, `kafka.estimate` and `kafka.predict`, and
`kafka.one_hop` joins them for `run`. Whatever else an answer depends on must go through
`kafka.journaled`, or `as_live` cannot give it again. To run every test with the second Kafka
client, set QREACTIVE_KAFKA_CLIENT.
"""
