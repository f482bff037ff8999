//! A function that calls itself last, and may hand the next level an address in its own frame.
//!
//! The other functions all have slots that escape, so none of their tail calls can become a loop.

use crate::generate::Writer;
use crate::layouts::COMMON;

impl Writer<'_> {
    /// Writes `$walk(depth, earlier, sum)`, which shows a byte of the level before it and a byte of its own.
    pub fn walk(mut self) -> String {
        let (layout, _) = self.pick(&COMMON);
        let (aggregate, size) = (&layout.to_string(), layout.size);
        self.line("export data $cell { $fill }\nexport data $maker { $make }");
        self.line(format!("function $make(%byte: i32) -> {aggregate} {{\nslot &made size {size} align 8\n@entry:"));
        self.line(format!("memcopy &made, $fill, {size}\nstore.u8 [&made+1], %byte\nreturn &made\n}}"));

        self.line("function $walk(%depth: i32, %earlier: i64, %sum: i64) -> i64 {");
        self.fill_own_storage(aggregate, size);
        self.line("%kept: i64 = load.i64 [$cell]");
        for pointer in ["%earlier", "%kept", "%own"] {
            self.line(format!("%byte: i64 = load.u8 [{pointer}+1]\n%sum = mul %sum, 257\n%sum = add %sum, %byte"));
        }
        self.line("call $show(%sum)\nbranch %depth, @deeper, @bottom\n@deeper:\n%less: i32 = sub %depth, 1");
        let next = self.hand_on();
        self.line(format!("%result: i64 = call $walk(%less, {next}, %sum)"));
        self.return_through_joins();
        self.text + "}\n"
    }

    fn fill_own_storage(&mut self, aggregate: &str, size: u32) {
        let fill = format!("memcopy %own, $fill, {size}\nstore.u8 [%own+1], %depth");
        let entry = match self.rng.u8(..5) {
            0 => format!("slot &own size {size} align 8\n@entry:\n%own: i64 = copy &own\n{fill}"),
            1 => format!("@entry:\n%own: i64 = alloca {size}\n{fill}"),
            2 => format!("@entry:\n%own: i64 = call $make(%depth) -> {aggregate}"),
            _ => format!("@entry:\n%maker: i64 = load.i64 [$maker]\n%own: i64 = call *%maker(%depth) -> {aggregate}"),
        };
        self.line(entry);
    }

    /// The next level's `%earlier`. It may get this level's address in memory instead, or not at all.
    fn hand_on(&mut self) -> String {
        let ty = kempe::Type::I64;
        match self.rng.u8(..8) {
            0 => "%own".into(),
            1 => {
                let past = self.hidden(ty, "add %own, %sum");
                self.hidden(ty, format!("sub {past}, %sum"))
            }
            2 => self.hidden(ty, "select %less, %own, $fill"),
            3 => {
                self.line("store.i64 [$cell], %own");
                "%earlier".into()
            }
            4 => {
                self.line(
                    "branch %less, @take, @pass\n@take:\ncall $show(1)\n%earlier = copy %own\njump @pass\n@pass:",
                );
                "%earlier".into()
            }
            _ => self.pick(&["%earlier", "$fill"]).into(),
        }
    }

    /// At each join the result meets one from the bottom of the recursion. Sometimes a join still has work to do.
    fn return_through_joins(&mut self) {
        let joins = self.rng.usize(..4);
        for join in 0..joins {
            self.line(format!("jump @join{join}\n@join{join}:"));
            if self.one_in(6) {
                let work =
                    self.pick(&["%result = add %result, 1", "call $show(%result)", "%unused: i64 = neg %result"]);
                self.line(work);
            }
        }
        self.line("return %result\n@bottom:\n%result = copy %sum");
        for join in 0..joins {
            self.line(format!(
                "%bit: i64 = and %sum, {}\nbranch %bit, @join{join}, @not{join}\n@not{join}:",
                1 << join
            ));
        }
        self.line("return %result");
    }
}
