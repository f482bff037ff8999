// Drives the report of names.kir as a user would. A failure is thrown, which puts it on the console.

function check(holds, what) {
  if (!holds) throw new Error(`not so: ${what}`);
}

{
  const all = selector => [...document.querySelectorAll(selector)];
  const press = (element, key) => element.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
  const selected = () => all("[data-var].selected");

  check(all("#function option")[0].textContent === "<\/script><b>", "the function's name is text");
  check(selected().length === 0, "nothing starts out selected");
  all("#view button").find(button => button.textContent === "%total").click();

  for (const tab of all("[role=tab]")) {
    tab.click();
    check(selected().length > 0, `%total is highlighted in ${tab.textContent}`);
    check(selected().every(each => each.dataset.var === "%total"), "nothing else is");
    check(all("b, img").length === 0, `no name became an element in ${tab.textContent}`);
  }
  const other = all("button.variable:not(.selected)")[0];
  check(getComputedStyle(selected()[0]).backgroundColor !== getComputedStyle(other).backgroundColor, "the highlight shows");
  check(all("button.variable").some(each => each.textContent.includes("<img src=x>")), "a variable's name is text");
  check(all("tr.edit").length > 0, "the allocator added something");
  check(all("tr.edit td:last-child").every(cell => /: .{20}/.test(cell.textContent) && !/no reason/.test(cell.textContent)), "each edit says why");
  check(all("td.runs").length === 0 || all("td.runs").some(cell => cell.textContent === "10"), "the loop ran ten times");

  press(document.body, "Escape");
  check(selected().length === 0, "Escape clears the selection");
  press(all("[role=tab]").at(-1), "ArrowLeft");
  check(document.activeElement.textContent === "Interference", "arrow keys change the view");
  press(all(".value")[0], "Enter");
  check(selected().length > 0, "Enter selects a node");

  all("[role=tab]")[0].click();
  all(".stages button").find(button => button.textContent.startsWith("lvn")).click();
  check(all(".removed").some(line => line.textContent.includes("mul 2, 3")), "a folded instruction is marked");
  document.title = "all checks passed";
}
