//! A build's timeline, in the Trace Event format that Perfetto opens.

use std::time::Duration;

use serde_json::{Value as Json, json};
use vesta_evaluator::ToolRecord;

/// `phases` follow one another from time zero. The tools' times count from the start of the one named `evaluate`.
pub(crate) fn timeline(phases: &[(&str, Duration)], tools: &[ToolRecord]) -> Json {
    let slice = |name: &str, track: usize, start: Duration, length: Duration, details: Json| {
        let (ts, dur) = (start.as_micros() as u64, length.as_micros() as u64);
        json!({"name": name, "ph": "X", "pid": 1, "tid": track, "ts": ts, "dur": dur, "args": details})
    };
    let mut events = Vec::new();
    let (mut now, mut evaluation_start) = (Duration::ZERO, Duration::ZERO);
    for &(name, length) in phases {
        events.push(slice(name, 1, now, length, json!({})));
        if name == "evaluate" {
            evaluation_start = now;
        }
        now += length;
    }

    // Slices on one track must not overlap.
    let mut tracks_free_from: Vec<Duration> = Vec::new();
    let mut tools: Vec<_> = tools.iter().collect();
    tools.sort_by_key(|tool| tool.started);
    for tool in tools {
        let track = tracks_free_from
            .iter()
            .position(|&free| free <= tool.started)
            .unwrap_or_else(|| {
                tracks_free_from.push(Duration::ZERO);
                tracks_free_from.len() - 1
            });
        tracks_free_from[track] = tool.ended;
        let details = json!({"command": tool.command.join(" "), "target": tool.target, "causes": tool.causes.join("; ")});
        events.push(slice(
            &tool.label,
            track + 2,
            evaluation_start + tool.started,
            tool.ended - tool.started,
            details,
        ));
    }

    let names = ["vesta".to_owned()]
        .into_iter()
        .chain((1..=tracks_free_from.len()).map(|job| format!("job {job}")));
    for (name, track) in names.zip(1..) {
        events.push(json!({"name": "thread_name", "ph": "M", "pid": 1, "tid": track, "args": {"name": name}}));
    }
    json!({"traceEvents": events, "displayTimeUnit": "ms"})
}
