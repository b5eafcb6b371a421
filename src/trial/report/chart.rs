//! Axes in SVG, and bars.
//!
//! These are not drawn with `plotters`, whose SVG backend has no tooltips, classes or descriptions.
//! A page needs them to name the identity under the pointer, to resize its text on a narrow screen,
//! and to be read aloud.

/// The colours of series that have no meaning of their own, told apart by the colour-blind too.
pub(super) const SERIES: [&str; 6] =
    ["#d9541e", "#7048b6", "#2474c4", "#c23a86", "#b08500", "#6b4a33"];
pub(super) const GOOD: &str = "#0b7a5a";

/// A picture that scales with the page. `description` is for those who can't see it.
pub(super) fn svg(width: f64, height: f64, description: &str, body: &str) -> String {
    format!(
        "<svg viewBox=\"0 0 {width:.0} {height:.0}\" role=\"img\" aria-label=\"{description}\">\
         {body}</svg>\n"
    )
}

pub(super) fn label(x: f64, y: f64, class: &str, text: &str) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" class=\"{class}\">{text}</text>")
}

pub(super) fn rect([x, y, width, height]: [f64; 4], fill: &str, tip: &str) -> String {
    let tip = if tip.is_empty() { String::new() } else { format!("<title>{tip}</title>") };
    format!(
        "<rect x=\"{x:.2}\" y=\"{y:.2}\" width=\"{width:.2}\" height=\"{height:.2}\" \
         fill=\"{fill}\">{tip}</rect>"
    )
}

/// A range of values that starts and ends on a tick.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    pub low: f64,
    pub high: f64,
    step: f64,
}

impl Scale {
    /// The range from `low` to `high`, widened to round numbers. It must not be empty.
    pub(super) fn new(low: f64, high: f64) -> Self {
        let rough = (high - low) / 7.0;
        let decade = 10f64.powf(rough.log10().floor());
        let mut steps = [1.0, 2.0, 5.0].into_iter().map(|multiple| multiple * decade);
        let step = steps.find(|&step| step >= rough).unwrap_or(10.0 * decade);
        Self { low: (low / step).floor() * step, high: (high / step).ceil() * step, step }
    }

    /// Where `value` lies, from 0 to 1.
    pub(super) fn share(self, value: f64) -> f64 {
        (value - self.low) / (self.high - self.low)
    }

    fn ticks(self) -> impl Iterator<Item = (f64, String)> {
        let decimals = (-self.step.log10().floor()).max(0.0) as usize;
        let steps = ((self.high - self.low) / self.step).round() as u32;
        let values = (0..=steps).map(move |tick| self.low + f64::from(tick) * self.step);
        values.map(move |value| (value, format!("{value:.decimals$}")))
    }
}

/// A plot of one quantity against another.
pub(super) struct Plot {
    pub x: Scale,
    pub y: Scale,
    pub width: f64,
}

impl Plot {
    const LEFT: f64 = 50.0;
    const TOP: f64 = 8.0;
    const BOTTOM: f64 = 250.0;

    /// Where a point is drawn.
    pub(super) fn at(&self, x: f64, y: f64) -> (f64, f64) {
        (
            Self::LEFT + self.x.share(x) * (self.width - Self::LEFT - 14.0),
            Self::BOTTOM - self.y.share(y) * (Self::BOTTOM - Self::TOP),
        )
    }

    pub(super) fn line(&self, points: &[(f64, f64)], attributes: &str) -> String {
        let points = points.iter().map(|&(x, y)| self.at(x, y));
        let points: String = points.map(|(x, y)| format!("{x:.1},{y:.1} ")).collect();
        format!("<polyline points=\"{points}\" fill=\"none\" {attributes}/>")
    }

    pub(super) fn dot(&self, (x, y): (f64, f64), radius: f64, colour: &str, tip: &str) -> String {
        let (x, y) = self.at(x, y);
        format!(
            "<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{radius}\" fill=\"{colour}\" \
             fill-opacity=\".8\" stroke=\"#fff\" stroke-width=\".5\"><title>{tip}</title></circle>"
        )
    }

    /// The whole picture: `marks` over a grid, with a title on each axis.
    pub(super) fn draw(&self, x_title: &str, y_title: &str, marks: &str) -> String {
        let mut body = String::new();
        for (x, text) in self.x.ticks() {
            body += &self.line(&[(x, self.y.low), (x, self.y.high)], "class=\"grid\"");
            body += &label(self.at(x, 0.0).0, Self::BOTTOM + 15.0, "mid", &text);
        }
        for (y, text) in self.y.ticks() {
            body += &self.line(&[(self.x.low, y), (self.x.high, y)], "class=\"grid\"");
            body += &label(Self::LEFT - 6.0, self.at(0.0, y).1 + 4.0, "end", &text);
        }
        body += &label((Self::LEFT + self.width) / 2.0, Self::BOTTOM + 32.0, "mid", x_title);
        let upright = label(-(Self::TOP + Self::BOTTOM) / 2.0, 12.0, "mid", y_title);
        body += &format!("<g transform=\"rotate(-90)\">{upright}</g>{marks}");
        svg(self.width, Self::BOTTOM + 38.0, &format!("{y_title} against {x_title}"), &body)
    }
}

/// One horizontal bar.
pub(super) struct Bar {
    pub name: String,
    /// The length and colour of each stretch of it.
    pub parts: Vec<(f64, &'static str)>,
    /// What is written at its end.
    pub figure: String,
}

/// Bars on one scale. They are HTML, so their text keeps its size on a narrow screen.
pub(super) fn bars(bars: &[Bar]) -> String {
    let length = |bar: &Bar| bar.parts.iter().map(|part| part.0).sum::<f64>();
    let longest = bars.iter().map(length).fold(1.0, f64::max);
    let part = |&(part, colour): &(f64, &str)| {
        format!("<i style=\"width:{:.1}%;background:{colour}\"></i>", 75.0 * part / longest)
    };
    let row = |Bar { name, parts, figure }: &Bar| {
        let parts: String = parts.iter().map(part).collect();
        format!("<span>{name}</span><div>{parts}<span>{figure}</span></div>")
    };
    format!("<div class=\"bars\">{}</div>\n", String::from_iter(bars.iter().map(row)))
}
