// What the page calls things, and what each means.

export const TERMS = {
  free: ["Free", "A server (a driver or vehicle) that can be sent now."],
  busy: ["Busy", "On a job, until it is released."],
  paused: ["Paused", "Off duty. It gets no new job until it is resumed."],
  stale: ["Stale", "Its last position is too old, so it is passed over."],
  next: ["Next job", "Busy, and already given the job that follows."],
  assignments: ["Pickups", "The latest, from server to request, with the ETA: the time to get there."],
  refusals: ["Unserved", "A request that got nobody. The map shows those of the last 15 minutes."],
  moves: ["Moves", "Where idle servers are advised to drive now."],
  forecast: ["Forecast", "Where requests are expected soon."],
  samples: ["Samples", "The past requests that the session was given."],
  prices: [
    "Scarcity",
    "How much a free server is wanted for later requests. The API's price, but not a fare.",
  ],
  cells: ["Cells", "The squares behind the distance bound, shaded by the requests planned for each."],
};

/** Why a request got nobody, by the API's `reason`. */
export const REASONS = {
  all_busy: "Every server was busy, paused or stale.",
  no_matching_tags: "No available server had all of its tags.",
  out_of_range: "No suitable server was near enough.",
  all_excluded: "Only servers that it excludes could go.",
  server_unavailable: "The one server that it asks for could not go.",
};

export const POLICIES = {
  guided: "Sends a near server, but spares those that later requests will need.",
  greedy: "Sends the nearest free server.",
  rs: "The paper's Random-Subtree rule, which picks by a tree of squares.",
  bbgn: "The paper's rule for maps, which picks by a tree of squares.",
};
