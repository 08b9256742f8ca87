// Names in a release's snapshot that have changed where no user can see: the internal protos' names of messages and fields are
// neither sent nor stored. The facts are still checked, under the new names.

export const RENAMES = {
  "0.1.0": [
    [/(?<=strewn\.internal\.v1\.)Seat\b/, "SlotRef"],
    [/(?<=strewn\.internal\.v1\.ListNames\.)seats\b/, "slot_refs"],
    [/(?<=strewn\.internal\.v1\.)PagePlace\b/, "PageLocation"],
    [/(?<=strewn\.internal\.v1\.(BlockRecord|GroupRecord)\.)flagged\b/, "pending"],
  ],
};
