//! Lists a user's groups, page by page, at GitHub and at Microsoft Graph.

use std::collections::BTreeSet;

use serde::Deserialize;

use super::message;
use crate::config::GroupsApi;
use crate::error::{Code, Result, quote};
use crate::http::Url;
use crate::limits;
use crate::runtime::Response;

const WHAT: &str = "the list of groups";
const GITHUB_PAGE: usize = 100;

pub struct Listing<'a> {
    /// The userinfo endpoint. The user's token goes to no other origin.
    home: &'a Url,
    next: Option<(Page, Url)>,
    pages_read: usize,
    groups: BTreeSet<String>,
}

#[derive(Clone, Copy)]
enum Page {
    Organizations(usize),
    Teams(usize),
    Graph,
}

#[derive(Deserialize)]
struct Organization {
    login: String,
}

#[derive(Deserialize)]
struct Team {
    slug: String,
    organization: Organization,
}

#[derive(Deserialize)]
struct GraphPage {
    value: Vec<DirectoryObject>,
    #[serde(rename = "@odata.nextLink")]
    next: Option<String>,
}

#[derive(Deserialize)]
struct DirectoryObject {
    id: String,
    #[serde(rename = "@odata.type")]
    kind: Option<String>,
}

impl<'a> Listing<'a> {
    pub fn new(api: GroupsApi, home: &'a Url) -> Result<Self> {
        let mut listing = Self { home, next: None, pages_read: 0, groups: BTreeSet::new() };
        listing.turn_to(match api {
            GroupsApi::Github => Page::Organizations(1),
            GroupsApi::Graph => Page::Graph,
        })?;
        Ok(listing)
    }

    pub fn next_page(&self) -> Option<Url> {
        self.next.as_ref().map(|(_, url)| url.clone())
    }

    /// Takes the reply to [`Self::next_page`].
    pub fn read_page(&mut self, reply: &Response) -> Result<()> {
        match self.next.take() {
            Some((Page::Organizations(number), _)) => self.read_organizations(number, reply)?,
            Some((Page::Teams(number), _)) => self.read_teams(number, reply)?,
            Some((Page::Graph, _)) => self.read_graph(reply)?,
            None => {}
        }
        self.pages_read += 1;
        if self.next.is_some() && self.pages_read >= limits::GROUP_PAGES {
            let cause = format!("{WHAT} has over {} pages", limits::GROUP_PAGES);
            return Err(Code::GroupsOverage.because(cause));
        }
        Ok(())
    }

    pub fn into_groups(self) -> Vec<String> {
        self.groups.into_iter().collect()
    }

    fn read_organizations(&mut self, number: usize, reply: &Response) -> Result<()> {
        let page: Vec<Organization> = message::json(reply, WHAT)?;
        let goes_on = self.add_new(page.into_iter().map(|organization| organization.login));
        self.turn_to(if goes_on { Page::Organizations(number + 1) } else { Page::Teams(1) })
    }

    fn read_teams(&mut self, number: usize, reply: &Response) -> Result<()> {
        let page: Vec<Team> = message::json(reply, WHAT)?;
        let name = |team: &Team| format!("{}:{}", team.organization.login, team.slug);
        if self.add_new(page.iter().map(name)) {
            self.turn_to(Page::Teams(number + 1))?;
        }
        Ok(())
    }

    /// Whether there were any. A page can be short without being the last, so only one that adds
    /// nothing ends a list.
    fn add_new(&mut self, names: impl Iterator<Item = String>) -> bool {
        let before = self.groups.len();
        self.groups.extend(names);
        self.groups.len() > before
    }

    fn read_graph(&mut self, reply: &Response) -> Result<()> {
        let page: GraphPage = message::json(reply, WHAT)?;
        // The list also has directory roles and administrative units.
        let is_group = |object: &DirectoryObject| {
            object.kind.as_ref().is_none_or(|kind| kind == "#microsoft.graph.group")
        };
        self.groups.extend(page.value.into_iter().filter(is_group).map(|group| group.id));
        page.next.map_or(Ok(()), |link| self.follow(Page::Graph, &link))
    }

    fn turn_to(&mut self, page: Page) -> Result<()> {
        let (origin, user) = (self.home.origin(), self.home.path().trim_end_matches('/'));
        let url = match page {
            Page::Organizations(n) => {
                format!("{origin}{user}/orgs?per_page={GITHUB_PAGE}&page={n}")
            }
            Page::Teams(n) => format!("{origin}{user}/teams?per_page={GITHUB_PAGE}&page={n}"),
            Page::Graph => format!("{origin}/v1.0/me/transitiveMemberOf?$select=id&$top=999"),
        };
        self.follow(page, &url)
    }

    fn follow(&mut self, page: Page, link: &str) -> Result<()> {
        match Url::parse(link) {
            Ok(url) if url.origin().eq_ignore_ascii_case(&self.home.origin()) => {
                self.next = Some((page, url));
                Ok(())
            }
            other => {
                let place = quote(other.map_or("no URL".into(), |url| url.origin()));
                let cause = format!("{WHAT} goes on at {place}, and not at {}", self.home.origin());
                Err(Code::ProviderMisconfigured.because(cause))
            }
        }
    }
}
