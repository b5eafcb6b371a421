//! The remembered jury from round to round: who sits, who challenges it, and when it is replaced.
//!
//! A jury is always the identities that one verdict accepted together, so an attacker has at most a
//! seat for each radio. Other nodes' rounds never lower the number of liars that it allows for, so
//! absent jurors can cause rejections but no acceptance.

use super::case::Case;
use super::panel::Panel;
use super::search;
use crate::classify::memory::{Bench, MAX_NAME, SEATS};
use crate::classify::outcome::QUORUM;
use crate::classify::{Options, Rejection};

/// Rounds for which a challenge stands unless it is raised again. Two of our own end it.
const CHALLENGE_ROUNDS: u8 = 200;
/// The fewest places in which our antennas must find a jury for it to outrank a challenger.
const PLACES: usize = 3;

impl Bench {
    /// The remembered jurors that are in this round, and the newcomers that they show to be radios.
    /// `None` if there is no jury, or it is gone.
    ///
    /// A jammer can empty one of our rounds, so it takes two in a row to show that jurors have left.
    pub(super) fn convene(&mut self, case: &Case, options: &Options, moved: bool) -> Option<Panel> {
        if self.jurors.is_empty() {
            return None;
        }
        let present = case.find(&self.jurors);
        let panel = search::grow(case, &Panel::new(case, present.clone(), self.liars.into()));
        let is_short = !self.is_filled_by(panel.jurors.len()) || !panel.is_quorate(case);
        // Keeping a few neighbours out goes unpunished, and a few may be most of a small jury.
        let sitting = names(case, &panel.jurors);
        let is_silenced =
            |name: &&String| options.silenced.contains(*name) && !sitting.contains(name);
        let silenced = self.jurors.iter().filter(is_silenced).count();
        let is_kept_out =
            is_short && silenced > 0 && self.is_filled_by(panel.jurors.len() + silenced);
        let shows_absence = (options.led || moved) && !options.neighbours_missing && !is_kept_out;
        let step = if shows_absence { CHALLENGE_ROUNDS / 2 } else { 1 };
        self.challenge_rounds = self.challenge_rounds.saturating_sub(step);
        if self.challenge_rounds == 0 {
            self.challengers.clear();
        }
        if !(shows_absence && is_short && (self.short || moved)) {
            self.short = is_short && (self.short || shows_absence);
            return Some(panel);
        }
        if present.len() < QUORUM {
            *self = Self::default();
            return None;
        }
        let remnant = Panel::new(case, present, 0);
        (self.liars, self.peak, self.short) = (0, 0, false);
        self.fill(case, &remnant);
        Some(search::grow(case, &remnant))
    }

    /// Whether a rival may be ignored by the jury that this bench grew into.
    pub(super) fn outranks(&self, case: &Case, panel: &Panel, rival: &[usize]) -> bool {
        let seated = case.find(&self.jurors);
        let newcomers = || rival.iter().copied().filter(|n| !seated.contains(n));
        // A few of our own jurors are the liars that we allow for.
        let is_minority = newcomers().next().is_none() && rival.len() <= self.liars.into();
        // Attackers are in no more places than they have radios.
        let places = case.places(panel.jurors.iter().copied().filter(|n| seated.contains(n)));
        is_minority || places >= PLACES && case.places(newcomers()) < places
    }

    /// Whether the round lacks the challengers, as it would if the jury's owner had left them out.
    pub(super) fn is_evading(&self, case: &Case) -> bool {
        let all = self.challengers.len();
        case.find(&self.challengers).len() < all.min(QUORUM).max(all.div_ceil(2))
    }

    /// Remembers that `rival` finds the jury packed.
    pub(super) fn challenge(&mut self, case: &Case, rival: &[usize]) {
        if !self.is_evading(case) {
            (self.challengers, self.challenge_rounds) = (names(case, rival), CHALLENGE_ROUNDS);
        }
    }

    /// Those who may object to the jury though they are too few to be one: its challengers, and
    /// strangers. One that has sat through a round with it and said nothing has lost its chance.
    pub(super) fn objectors(&self, case: &Case, panel: &Panel) -> Vec<usize> {
        let (seated, challengers) = (case.find(&self.jurors), case.find(&self.challengers));
        let is_new = |n: usize| case.nodes[n].secret && !seated.contains(&n);
        let objectors = (0..case.len()).filter(|&n| is_new(n) || challengers.contains(&n));
        // Our antennas find one or two of them in too few places to outrank it.
        let is_open =
            case.places(panel.jurors.iter().copied().filter(|n| seated.contains(n))) < PLACES;
        objectors.filter(|&n| is_open && case.has_voice(n)).collect()
    }

    /// Seats the `candidates` that an undisputed verdict accepts, if they are a better jury than
    /// this one.
    pub(super) fn offer(
        &mut self,
        case: &Case,
        reasons: &[Option<Rejection>],
        candidates: &[usize],
        options: &Options,
    ) {
        let may_sit = |&n: &usize| reasons[n].is_none() && case.has_voice(n);
        let accepted: Vec<usize> = candidates.iter().copied().filter(may_sit).take(SEATS).collect();
        let seated = case.find(&self.jurors);
        let newcomers = accepted.iter().filter(|n| !seated.contains(n)).count();
        let is_renewal = !options.neighbours_missing
            && self.is_filled_by(accepted.len())
            && (options.led
                || newcomers > 0 && 8 * accepted.len() >= 7 * self.jurors.len()
                || 5 * newcomers >= accepted.len());
        let is_growth =
            accepted.len() >= self.jurors.len() + usize::from(options.neighbours_missing);
        if accepted.len() >= QUORUM && (is_growth || is_renewal) {
            if is_renewal && options.led {
                self.liars = 0;
            }
            self.fill(case, &Panel::new(case, accepted, 0));
            (self.challengers, self.challenge_rounds) = (Vec::new(), 0);
        }
    }

    fn fill(&mut self, case: &Case, panel: &Panel) {
        self.jurors = names(case, &panel.jurors);
        self.liars = self.liars.max(panel.liars.min(SEATS) as u8);
        self.peak = self.peak.max(self.jurors.len() as u8);
    }

    /// Whether so many jurors are most of those that the jury has had.
    fn is_filled_by(&self, jurors: usize) -> bool {
        4 * jurors >= 3 * usize::from(self.peak)
    }
}

fn names(case: &Case, nodes: &[usize]) -> Vec<String> {
    let names =
        nodes.iter().map(|&n| case.links.nodes[n].name).filter(|name| name.len() <= MAX_NAME);
    let mut names: Vec<String> = names.take(SEATS).map(str::to_owned).collect();
    names.sort();
    names
}
