//! The curves as SVG: one panel for the median delay, and one for the worst.

use super::Days;
use super::curve::{Curves, DELAYS, Point};

const PANEL_WIDTH: f64 = 430.0;
const HEIGHT: f64 = 380.0;
const TICKS: [f64; 14] = [0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0, 1000.0];
const DOZED: &str = "#1565c0";
const SCRIPT: &str = "#c75b00";

/// A logarithmic axis, from the tick below its values to the one above.
struct Axis {
    ticks: Vec<f64>,
    pixels: (f64, f64),
}

impl Axis {
    fn new(values: &[f64], pixels: (f64, f64)) -> Self {
        let first = TICKS.iter().rposition(|tick| values.iter().all(|value| tick < value)).unwrap_or(0);
        let last =
            TICKS.iter().position(|tick| values.iter().all(|value| tick > value)).unwrap_or(TICKS.len() - 1);
        Self { ticks: TICKS[first..=last].into(), pixels }
    }

    fn place(&self, value: f64) -> f64 {
        let (low, high) = (self.ticks[0], self.ticks[self.ticks.len() - 1]);
        (self.pixels.0 + (self.pixels.1 - self.pixels.0) * (value / low).log(high / low)).round()
    }
}

pub fn svg(days: &Days) -> Option<String> {
    let width = 2.0 * PANEL_WIDTH;
    let mut parts = vec![
        format!(
            "<svg xmlns='http://www.w3.org/2000/svg' width='{width}' height='{HEIGHT}' viewBox='0 0 {width} {HEIGHT}' \
             font-family='sans-serif' font-size='13'>"
        ),
        "<title>Time awake against the delay of messages, in an emulator</title>".to_owned(),
        "<rect width='100%' height='100%' fill='white'/>".to_owned(),
        text(65.0, 22.0, "start", DOZED, "● dozed, adaptive, by reach"),
        text(
            300.0,
            22.0,
            "start",
            SCRIPT,
            "● a script that stays up 30 s (model of sleepwalk), by length of sleep",
        ),
    ];
    for (left, (name, delay)) in [0.0, PANEL_WIDTH].into_iter().zip(DELAYS) {
        parts.extend(panel(&Curves::of(days, delay)?, name, left));
    }
    Some(parts.join("\n") + "\n</svg>\n")
}

fn panel(curves: &Curves, delay_name: &str, left: f64) -> Vec<String> {
    let values =
        |value: fn(&Point) -> f64| curves.dozed.iter().chain(&curves.script).map(value).collect::<Vec<_>>();
    let x = Axis::new(&values(|point| point.delay), (left + 65.0, left + PANEL_WIDTH - 45.0));
    let y = Axis::new(&values(|point| point.awake), (HEIGHT - 50.0, 60.0));
    let ((start, end), (bottom, top)) = (x.pixels, y.pixels);
    let mut parts = vec![
        text(
            (start + end) / 2.0,
            HEIGHT - 10.0,
            "middle",
            "black",
            &format!("{delay_name} delay, in minutes"),
        ),
        text(start - 45.0, top - 14.0, "start", "black", "time awake"),
    ];
    for &tick in &x.ticks {
        parts.push(format!("<path d='M{} {top}V{bottom}' stroke='#ddd'/>", x.place(tick)));
        parts.push(text(x.place(tick), bottom + 18.0, "middle", "#555", &tick.to_string()));
    }
    for &tick in &y.ticks {
        parts.push(format!("<path d='M{start} {}H{end}' stroke='#ddd'/>", y.place(tick)));
        parts.push(text(start - 8.0, y.place(tick) + 4.0, "end", "#555", &format!("{tick}%")));
    }
    for (points, colour) in [(&curves.script, SCRIPT), (&curves.dozed, DOZED)] {
        let place = |point: &Point| (x.place(point.delay), y.place(point.awake));
        let line: Vec<_> = points.iter().map(place).map(|(x, y)| format!("{x},{y}")).collect();
        parts.push(format!(
            "<polyline points='{}' fill='none' stroke='{colour}' stroke-width='2'/>",
            line.join(" ")
        ));
        parts.extend(
            points
                .iter()
                .map(place)
                .map(|(x, y)| format!("<circle cx='{x}' cy='{y}' r='4' fill='{colour}'/>")),
        );
        // Points that lie together share a label.
        let is_near = |one: &Point, other: &Point| {
            (place(one).0 - place(other).0).hypot(place(one).1 - place(other).1) < 16.0
        };
        for cluster in points.chunk_by(is_near) {
            let settings: Vec<_> = cluster.iter().map(|point| point.setting.to_string()).collect();
            let (x, y) = place(&cluster[cluster.len() - 1]);
            let label = format!("{} min", settings.join(", "));
            parts.push(match colour {
                SCRIPT => text(x + 6.0, y - 7.0, "start", colour, &label),
                _ => text(x - 6.0, y + 16.0, "end", colour, &label),
            });
        }
    }
    parts
}

fn text(x: f64, y: f64, anchor: &str, colour: &str, words: &str) -> String {
    format!("<text x='{x}' y='{y}' text-anchor='{anchor}' fill='{colour}'>{words}</text>")
}
