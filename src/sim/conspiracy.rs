//! Attacking identities that agree on one plan a round, and report by it.

use std::cell::RefCell;
use std::rc::Rc;

use super::attack::Liars;
use super::tamper::Tamper;
use crate::protocol::{Id, Measurement};

type Planner = dyn FnMut(&[Id]) -> Liars;

struct Shared {
    planner: Box<Planner>,
    roster: Vec<Id>,
    plan: Option<Liars>,
    /// Those who have reported by this plan. One that reports again is in a new round.
    reported: Vec<Id>,
}

/// Each conspirator holds a clone.
#[derive(Clone)]
pub struct Conspiracy(Rc<RefCell<Shared>>);

impl Conspiracy {
    /// `planner` is given each round's roster.
    pub fn new(planner: impl FnMut(&[Id]) -> Liars + 'static) -> Self {
        let shared = Shared {
            planner: Box::new(planner),
            roster: Vec::new(),
            plan: None,
            reported: Vec::new(),
        };
        Self(Rc::new(RefCell::new(shared)))
    }
}

impl Tamper for Conspiracy {
    fn report(&mut self, report: &mut Measurement) {
        let Shared { planner, roster, plan, reported } = &mut *self.0.borrow_mut();
        let (ids, measured): (Vec<_>, Vec<_>) = report.heard.iter().cloned().unzip();
        if ids != *roster || reported.contains(&report.observer) {
            (*roster, *plan, *reported) = (ids, None, Vec::new());
        }
        reported.push(report.observer);
        if let Some(position) = roster.iter().position(|id| *id == report.observer) {
            let lies = plan.get_or_insert_with(|| planner(roster)).report(position, &measured);
            report.heard = roster.iter().copied().zip(lies).collect();
        }
    }
}
