//! Who is out, and which replica cannot fail to know it. Plain sets, with no clocks.

use std::collections::BTreeSet;

pub const REPLICAS: usize = 3;

#[derive(Default)]
pub struct Model {
    pub sessions: Vec<Session>,
    facts: Vec<Fact>,
    /// The facts that each replica, and the store, has for certain.
    knows: [BTreeSet<usize>; REPLICAS],
    stored: BTreeSet<usize>,
    pub cut_off: [bool; REPLICAS],
    /// It may still take the store for down.
    unsettled: [bool; REPLICAS],
}

pub struct Session {
    pub user: usize,
    pub sid: usize,
    /// Some logout may have ended it.
    in_doubt: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Names {
    Session(usize),
    Sid(usize),
    User(usize),
}

enum Fact {
    Login {
        sid: usize,
    },
    /// One that is not `proven` leaves its replica only when that knows of a login in its `sid`.
    Logout {
        names: Names,
        ends: Vec<usize>,
        proven: bool,
    },
}

impl Model {
    /// `Some(true)` if the replica must admit it, and `Some(false)` if it must refuse it.
    pub fn admits(&self, replica: usize, session: usize) -> Option<bool> {
        let ends = |&fact: &usize| matches!(&self.facts[fact], Fact::Logout { ends, .. } if ends.contains(&session));
        if self.knows[replica].iter().any(ends) {
            return Some(false);
        }
        (!self.sessions[session].in_doubt).then_some(true)
    }

    /// The same for a token of that session's user and `sid`, which was issued with it.
    pub fn admits_token(&self, replica: usize, session: usize) -> Option<bool> {
        let Session { user, sid, .. } = self.sessions[session];
        let mut verdict = Some(true);
        for (number, fact) in self.facts.iter().enumerate() {
            let Fact::Logout { names, ends, .. } = fact else { continue };
            if ![Names::Sid(sid), Names::User(user)].contains(names) {
                continue;
            }
            if ends.contains(&session) && self.knows[replica].contains(&number) {
                return Some(false);
            }
            verdict = None;
        }
        verdict
    }

    /// A login that could not hear of an earlier logout may be taken for one from before it.
    pub fn log_in(&mut self, replica: usize, user: usize, sid: usize) {
        self.exchange(replica);
        let unheard_of = self.facts.iter().enumerate().any(|(number, fact)| {
            let is_about_it = matches!(fact, Fact::Logout { names, .. } if [Names::Sid(sid), Names::User(user)].contains(names));
            is_about_it && !self.knows[replica].contains(&number)
        });
        self.sessions.push(Session { user, sid, in_doubt: unheard_of });
        self.add(replica, Fact::Login { sid }, false);
    }

    /// The last one has failed.
    pub fn forget_login(&mut self) {
        self.sessions.pop();
        self.facts.pop();
        self.knows.iter_mut().for_each(|knows| _ = knows.remove(&self.facts.len()));
    }

    pub fn log_out_with_cookies(&mut self, replica: usize, session: usize) {
        self.exchange(replica);
        let sid = Names::Sid(self.sessions[session].sid);
        match self.admits(replica, session) {
            Some(true) => return self.log_out(replica, sid, true),
            Some(false) => {}
            None => {
                self.named(sid).into_iter().for_each(|other| self.sessions[other].in_doubt = true);
                self.facts.push(Fact::Logout { names: sid, ends: Vec::new(), proven: true });
            }
        }
        self.log_out(replica, Names::Session(session), true);
    }

    pub fn log_out(&mut self, replica: usize, names: Names, proven: bool) {
        let ends = self.named(names);
        ends.iter().for_each(|&session| self.sessions[session].in_doubt = true);
        self.add(replica, Fact::Logout { names, ends, proven }, true);
    }

    pub fn cut(&mut self, replica: usize, is_cut_off: bool) {
        (self.cut_off[replica], self.unsettled[replica]) = (is_cut_off, true);
    }

    pub fn restart(&mut self, replica: usize) {
        self.knows[replica].clear();
    }

    pub fn wipe_store(&mut self) {
        self.stored.clear();
        self.unsettled = [true; REPLICAS];
    }

    /// Some seconds have passed.
    pub fn settle(&mut self) {
        self.unsettled = self.cut_off;
        (0..3 * REPLICAS).for_each(|turn| self.exchange(turn % REPLICAS));
    }

    fn add(&mut self, replica: usize, fact: Fact, is_waited_for: bool) {
        self.knows[replica].insert(self.facts.len());
        self.facts.push(fact);
        if is_waited_for {
            self.exchange(replica);
        }
    }

    fn exchange(&mut self, replica: usize) {
        if self.unsettled[replica] {
            return;
        }
        let knows = &mut self.knows[replica];
        knows.extend(&self.stored);
        let has_login = |wanted| {
            knows.iter().any(|&fact| matches!(self.facts[fact], Fact::Login { sid } if Names::Sid(sid) == wanted))
        };
        self.stored.extend(knows.iter().filter(|&&fact| match self.facts[fact] {
            Fact::Logout { names, proven: false, .. } => has_login(names),
            _ => true,
        }));
    }

    fn named(&self, names: Names) -> Vec<usize> {
        let is_named = |&number: &usize| {
            let Session { user, sid, .. } = self.sessions[number];
            [Names::Session(number), Names::Sid(sid), Names::User(user)].contains(&names)
        };
        (0..self.sessions.len()).filter(is_named).collect()
    }
}
