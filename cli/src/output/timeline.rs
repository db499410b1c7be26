//! A build's timeline, in the Trace Event format that Perfetto opens.
//!
//! The first track has the build's phases. The tools follow on further tracks, as many as ran at
//! once, since slices on one track must not overlap.

use std::time::Duration;

use serde_json::{Value as Json, json};
use vesta_engine::building::BuildTimes;
use vesta_evaluator::ToolRecord;

const PHASES_TRACK: usize = 1;
const FIRST_TOOL_TRACK: usize = 2;

pub(crate) fn timeline(times: BuildTimes, tools: &[ToolRecord]) -> Json {
    let mut events = Vec::new();
    let mut now = Duration::ZERO;
    let phases = [
        ("snapshot", times.snapshot),
        ("evaluate", times.evaluate),
        ("ship", times.ship),
    ];
    for (name, length) in phases {
        events.push(slice(name, PHASES_TRACK, now, length, json!({})));
        now += length;
    }

    // For each tool track, when its last tool ended.
    let mut busy_until: Vec<Duration> = Vec::new();
    let mut tools: Vec<_> = tools.iter().collect();
    tools.sort_by_key(|tool| tool.started);
    for tool in tools {
        let free_track = busy_until.iter().position(|&end| end <= tool.started);
        let index = free_track.unwrap_or(busy_until.len());
        if index == busy_until.len() {
            busy_until.push(tool.ended);
        } else {
            busy_until[index] = tool.ended;
        }
        let details = json!({
            "command": tool.command.join(" "),
            "target": tool.target,
            "causes": tool.causes.join("; "),
        });
        // A tool's times count from the start of the evaluation.
        let start = times.snapshot + tool.started;
        let length = tool.ended - tool.started;
        events.push(slice(
            &tool.label,
            FIRST_TOOL_TRACK + index,
            start,
            length,
            details,
        ));
    }

    events.push(track_name(PHASES_TRACK, "vesta"));
    for index in 0..busy_until.len() {
        events.push(track_name(
            FIRST_TOOL_TRACK + index,
            &format!("job {}", index + 1),
        ));
    }
    json!({"traceEvents": events, "displayTimeUnit": "ms"})
}

fn slice(name: &str, track: usize, start: Duration, length: Duration, details: Json) -> Json {
    json!({
        "name": name,
        "ph": "X",
        "pid": 1,
        "tid": track,
        "ts": start.as_micros() as u64,
        "dur": length.as_micros() as u64,
        "args": details,
    })
}

fn track_name(track: usize, name: &str) -> Json {
    json!({"name": "thread_name", "ph": "M", "pid": 1, "tid": track, "args": {"name": name}})
}
