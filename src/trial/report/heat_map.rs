//! The matrix of mean RSSIs as a picture, ordered by group.
//!
//! Ten honest nodes among 390 Sybils would be a sliver, so large bands are squeezed until small
//! ones have room for their names. `plotters` would write an element for each of 160,000 cells,
//! where this joins a row's cells of one shade into a path.

use std::collections::BTreeMap;

use super::bands::{Band, Means};
use super::chart::{GOOD, Scale, label, rect, svg};
use super::html::{clipped, grid, section, text};
use crate::text::shown::{name_of, short_id};

/// The room for names, left of and above the cells.
const MARGIN: f64 = 100.0;
const SIDE: f64 = 440.0;
/// The least size of a cell that is given a name.
const NAMED: f64 = 9.0;
const SHADES: usize = 24;

type Ramp = [[f64; 3]; 5];
const WEAK_TO_STRONG: Ramp =
    [[38., 24., 84.], [48., 92., 150.], [34., 152., 142.], [140., 204., 92.], [250., 234., 96.]];
const LESS_TO_MORE: Ramp =
    [[24., 62., 140.], [104., 164., 214.], [246., 240., 220.], [232., 134., 74.], [140., 24., 36.]];

/// The cells of one band along one axis.
struct Stretch<'a> {
    title: &'a str,
    colour: &'a str,
    /// Each cell's identity and label.
    names: Vec<(&'a str, &'a str)>,
    start: f64,
    cell: f64,
}

/// Two maps: the means as they are, and with each transmitter's power taken out.
pub(super) fn heat_maps(me: &str, bands: &[Band<'_>], means: &Means<'_>) -> String {
    let antennas = means.antennas(me);
    let stretch = |title, colour, names| Stretch { title, colour, names, start: 0.0, cell: 0.0 };
    let axis = |present: &dyn Fn(&str) -> bool| {
        let sensors = means.sensors(me).into_iter().map(|name| (name, short_id(name))).collect();
        let mut all = vec![stretch("this node", "#1c2430", vec![(me, "this node")])];
        let ours = antennas.iter().map(|(column, name)| (*column, name.as_str())).collect();
        all.push(stretch("antennas", "#1c2430", ours));
        all.push(stretch("sensors", "#1c2430", sensors));
        for band in bands {
            let names = band.members.iter().map(|i| (i.id.as_str(), name_of(i))).collect();
            all.push(stretch(&band.title, band.colour, names));
        }
        all.iter_mut().for_each(|stretch| stretch.names.retain(|(id, _)| present(id)));
        lay_out(all)
    };
    let map = Map {
        rows: axis(&|id| means.transmits(id)),
        columns: axis(&|id| means.column(id).is_some()),
    };
    let relative = |from: &str, at: &str| Some(means.get(from, at)? - means.get(from, me)?);
    grid(
        "row",
        [
            section(
                "What each observer reported",
                "Mean RSSI, with a row for each transmitter and a column for each observer. \
                 Grey was not heard. Anyone but this node may have lied.",
                &map.draw(&|from, at| means.get(from, at), (-100.0, -20.0), &WEAK_TO_STRONG, "dBm"),
            ),
            section(
                "Signalprints",
                "Each row less what this node heard, which takes out transmit power. One radio's \
                 rows make upright stripes, except where an observer lies.",
                &map.draw(&relative, (-30.0, 30.0), &LESS_TO_MORE, "dB"),
            ),
        ],
    )
}

/// Gives every stretch the size that it wants, or a share of what the smaller ones leave. The
/// accepted, who matter most, have as many shares as all the rejected together.
fn lay_out(mut stretches: Vec<Stretch<'_>>) -> Vec<Stretch<'_>> {
    stretches.retain(|stretch| !stretch.names.is_empty());
    let cells: usize = stretches.iter().map(|stretch| stretch.names.len()).sum();
    let wanted = (SIDE / cells as f64).max(12.0);
    let rejected = stretches.len().saturating_sub(2).max(1) as f64;
    let weight = |stretch: &Stretch<'_>| if stretch.colour == GOOD { rejected } else { 1.0 };
    let need = |stretch: &Stretch<'_>| stretch.names.len() as f64 / weight(stretch);
    let (mut room, mut waiting) = (SIDE, stretches.iter().map(weight).sum::<f64>());
    let mut by_need: Vec<_> = stretches.iter_mut().collect();
    by_need.sort_by(|a, b| need(a).total_cmp(&need(b)));
    for stretch in by_need {
        stretch.cell = wanted.min(room / waiting / need(stretch));
        room -= stretch.length();
        waiting -= weight(stretch);
    }
    let mut start = MARGIN;
    for stretch in &mut stretches {
        stretch.start = start;
        start += stretch.length();
    }
    stretches
}

impl Stretch<'_> {
    fn length(&self) -> f64 {
        self.cell * self.names.len() as f64
    }

    /// Each cell's start, identity and label.
    fn cells(&self) -> impl Iterator<Item = (f64, &str, &str)> {
        let names = self.names.iter().enumerate();
        names.map(|(place, &(id, label))| (self.start + self.cell * place as f64, id, label))
    }

    /// Its colour and its names, as they stand left of a row: ending at `edge`, or starting there.
    fn margin(&self, edge: f64, class: &str) -> String {
        let bar = [edge - 2.0, self.start, 4.0, (self.length() - 1.0).max(0.5)];
        let x = if class.contains("end") { edge - 6.0 } else { edge + 6.0 };
        let name = |middle: f64, name: &str| label(x, middle + 3.5, class, &clipped(name, 15));
        let mut marks = rect(bar, self.colour, self.title);
        let middle = self.start + self.length() / 2.0;
        if self.cell >= NAMED {
            marks.extend(self.cells().map(|(start, _, text)| name(start + self.cell / 2.0, text)));
        } else if self.length() >= 3.0 * NAMED {
            marks += &name(middle - 6.0, self.title);
            marks += &name(middle + 6.0, &format!("({})", self.names.len()));
        } else if self.length() >= NAMED {
            marks += &name(middle, self.title);
        }
        marks
    }
}

struct Map<'a> {
    rows: Vec<Stretch<'a>>,
    columns: Vec<Stretch<'a>>,
}

impl Map<'_> {
    fn draw(
        &self,
        value: &dyn Fn(&str, &str) -> Option<f64>,
        (low, high): (f64, f64),
        ramp: &Ramp,
        unit: &str,
    ) -> String {
        let scale = Scale::new(low, high);
        let shade = |value| ((scale.share(value) * SHADES as f64) as usize).min(SHADES - 1);
        let mut body = rect([MARGIN, MARGIN, SIDE, SIDE], "#d5d9df", "");
        body += "<g shape-rendering=\"crispEdges\">";
        for rows in &self.rows {
            for (top, transmitter, name) in rows.cells() {
                let cells = self.row(|observer| value(transmitter, observer).map(shade), ramp);
                body += &format!(
                    "<g transform=\"matrix(.1 0 0 {:.3} 0 {:.2})\"><title>{}</title>{cells}</g>\n",
                    // A hair too tall, or rounding would leave gaps between rows.
                    rows.cell + 0.02,
                    top,
                    text(name),
                );
            }
        }
        body += "</g>";
        for rows in &self.rows {
            body += &rows.margin(MARGIN - 4.0, "name end");
            body += &rect([MARGIN, rows.start - 0.5, SIDE, 1.0], "#fff", "");
        }
        for columns in &self.columns {
            let margin = columns.margin(4.0 - MARGIN, "name");
            body += &format!("<g transform=\"rotate(-90)\">{margin}</g>");
            body += &rect([columns.start - 0.5, MARGIN, 1.0, SIDE], "#fff", "");
        }
        let (top, width) = (MARGIN + SIDE + 10.0, SIDE / 2.0 / SHADES as f64);
        let left = MARGIN + SIDE / 4.0;
        for shade in 0..SHADES {
            let x = left + width * shade as f64;
            body += &rect([x, top, width + 0.5, 10.0], &colour(ramp, shade), "");
        }
        body += &label(left - 6.0, top + 9.0, "end", &format!("{low} {unit}"));
        body += &label(left + SIDE / 2.0 + 6.0, top + 9.0, "", &format!("{high:+} {unit}"));
        let picture = svg(MARGIN + SIDE, top + 12.0, &format!("Heat map in {unit}"), &body);
        // A narrow screen shrinks a map that has room for larger letters, and scrolls any other.
        let is_roomy = self.rows.iter().chain(&self.columns).all(|stretch| {
            stretch.cell >= 16.0 && stretch.names.iter().all(|(_, name)| name.len() <= 10)
        });
        format!("<div class=\"{}\">{picture}</div>", if is_roomy { "roomy" } else { "dense" })
    }

    /// One path for each shade, in tenths of a unit, which takes 160,000 cells in under 2 MB.
    fn row(&self, shade: impl Fn(&str) -> Option<usize>, ramp: &Ramp) -> String {
        let tenths = |x: f64| (10.0 * x).round() as i32;
        let mut cells = Vec::new();
        for columns in &self.columns {
            let span = |left: f64| (tenths(left), tenths(left + columns.cell));
            cells.extend(columns.cells().map(|(left, observer, _)| (shade(observer), span(left))));
        }
        let mut paths: BTreeMap<usize, (String, i32)> = BTreeMap::new();
        for run in cells.chunk_by(|a, b| a.0 == b.0) {
            if let ((Some(shade), (left, _)), (_, (_, right))) = (run[0], run[run.len() - 1]) {
                let (path, pen) = paths.entry(shade).or_default();
                *path += &format!("m{} 0v1h{}v-1", left - *pen, right - left);
                *pen = right;
            }
        }
        let path =
            |(shade, (path, _))| format!("<path fill=\"{}\" d=\"{path}\"/>", colour(ramp, shade));
        paths.into_iter().map(path).collect()
    }
}

fn colour(ramp: &Ramp, shade: usize) -> String {
    let along = (shade as f64 + 0.5) / SHADES as f64 * (ramp.len() - 1) as f64;
    let (from, to) = (ramp[along as usize], ramp[along as usize + 1]);
    let [red, green, blue] = [0, 1, 2].map(|c| (from[c] + along.fract() * (to[c] - from[c])) as u8);
    format!("#{red:02x}{green:02x}{blue:02x}")
}
