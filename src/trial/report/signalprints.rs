//! The paper's picture of signalprints: what another observer heard against what this node heard.

use std::cmp::Reverse;

use super::bands::{Band, Means};
use super::chart::{Plot, Scale};
use super::html::{clipped, grid, legend, section, text};
use crate::classify::{Identity, Rejection, Verdict};
use crate::text::shown::name_of;

const PANELS: usize = 3;
/// The most bands that the legend names.
const NAMED: usize = 12;

/// A panel for each of a few observers, or nothing if there is no other observer.
pub(super) fn signalprints(verdict: &Verdict, bands: &[Band<'_>], means: &Means<'_>) -> String {
    let me = &verdict.me;
    let point = |identity: &Identity, observer: &str| {
        means.get(&identity.id, me).zip(means.get(&identity.id, observer))
    };
    let heard = |observer| verdict.identities.iter().filter_map(|i| point(i, observer)).count();

    let sensors = means.sensors(me).into_iter().map(|name| (name, name, "a sensor", true));
    let antennas = means.antennas(me);
    // The first is usually the one that the adapter reports as this node's own reading.
    let antenna = antennas.last().map(|(column, name)| (*column, name.as_str(), "our own", true));
    let identities = bands.iter().flat_map(|band| {
        let believed = |i: &Identity| i.reason.is_none() && !verdict.contradicting.contains(&i.id);
        band.members.iter().map(move |i| (&*i.id, name_of(i), &*band.title, believed(i)))
    });
    let mut observers: Vec<_> =
        antenna.into_iter().chain(sensors).chain(identities).filter(|o| heard(o.0) > 0).collect();
    observers.sort_by_cached_key(|&(id, _, _, believed)| (!believed, Reverse(heard(id))));
    // A Sybil's own account, which is the one most likely to be made up, goes beside the others.
    if let Some(place) = observers.iter().skip(PANELS - 1).position(|o| !o.3) {
        observers.swap(PANELS - 1, PANELS - 1 + place);
    }
    observers.truncate(PANELS);
    if observers.is_empty() {
        return String::new();
    }

    let scale = |observer: &str| {
        let heard = verdict.identities.iter().filter_map(|i| means.get(&i.id, observer));
        let low = heard.clone().fold(0.0, f64::min);
        Scale::new(low - 2.0, heard.fold(low, f64::max) + 2.0)
    };
    let panel = |&(observer, name, fate, _): &(&str, &str, &str, bool)| {
        let plot = Plot { x: scale(me), y: scale(observer), width: 360.0 };
        let mut marks = String::new();
        for band in bands.iter().rev() {
            let points = band.members.iter().filter_map(|i| Some((point(i, observer)?, i)));
            if band.reason == Some(Rejection::Sybil) {
                marks +=
                    &power_line(&plot, points.clone().map(|(at, _)| at).collect(), band.colour);
            }
            let radius = if band.members.len() > 60 { 2.5 } else { 4.0 };
            marks
                .extend(points.map(|(at, i)| plot.dot(at, radius, band.colour, &text(name_of(i)))));
        }
        plot.draw("dBm at this node", &format!("dBm at {} ({fate})", clipped(name, 16)), &marks)
    };
    let named = bands.iter().take(NAMED).map(|band| (band.colour, band.title.as_str()));
    let legend = legend(named.chain((bands.len() > NAMED).then_some(("none", "and more"))));
    section(
        "Sybils line up",
        "A dot is an identity. A change of power moves a radio equally for every observer, so its \
         identities fall on one dashed line. A liar can scatter them only in its own panel.",
        &(grid("panels", observers.iter().map(panel)) + &legend),
    )
}

/// The line of slope 1 through the middle of `points`, and a little beyond them.
fn power_line(plot: &Plot, mut points: Vec<(f64, f64)>, colour: &str) -> String {
    points.sort_by(|a, b| (a.1 - a.0).total_cmp(&(b.1 - b.0)));
    let Some(offset) = points.get(points.len() / 2).map(|(x, y)| y - x) else {
        return String::new();
    };
    let from = points.iter().map(|at| at.0).fold(f64::MAX, f64::min) - 5.0;
    let to = points.iter().map(|at| at.0).fold(f64::MIN, f64::max) + 5.0;
    let ends = [
        from.max(plot.x.low).max(plot.y.low - offset),
        to.min(plot.x.high).min(plot.y.high - offset),
    ];
    let style = format!("stroke=\"{colour}\" stroke-dasharray=\"4 3\"");
    plot.line(&ends.map(|x| (x, x + offset)), &style)
}
