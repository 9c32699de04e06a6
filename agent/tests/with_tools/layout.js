// What would make the page hard to read, as the browser has laid it out.
(() => {
  const faults = [];
  const width = document.documentElement.clientWidth;
  if (document.documentElement.scrollWidth > width) faults.push("the page scrolls sideways");

  const brightness = (colour) => {
    const linear = (part) => (part <= 0.04045 ? part / 12.92 : ((part + 0.055) / 1.055) ** 2.4);
    const [red, green, blue] = colour.match(/[\d.]+/g).map((part) => linear(part / 255));
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
  };
  const behind = (element) => {
    const colour = getComputedStyle(element).backgroundColor;
    return colour === "rgba(0, 0, 0, 0)" ? behind(element.parentElement) : brightness(colour);
  };
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const text = texts.currentNode;
    const range = document.createRange();
    range.selectNode(text);
    const box = range.getBoundingClientRect();
    if (box.width === 0) continue;
    const style = getComputedStyle(text.parentElement);
    const [ink, paper] = [brightness(style.color) + 0.05, behind(text.parentElement) + 0.05];
    const card = text.parentElement.closest("section, .figures div, body").getBoundingClientRect();
    if (box.left < card.left || box.right > card.right) faults.push(`sticks out: ${text.data}`);
    if (parseFloat(style.fontSize) < 12) faults.push(`too small: ${text.data}`);
    if (Math.max(ink / paper, paper / ink) < 4.5) faults.push(`too faint: ${text.data}`);
  }

  for (const axis of document.querySelectorAll(".axis")) {
    const labels = [...axis.children].map((label) => label.getBoundingClientRect()).filter((box) => box.width);
    if (labels.length === 0) faults.push("an axis has no labels");
    if (labels.some((box, index) => index && box.left < labels[index - 1].right)) faults.push("labels overlap");
  }
  return { faults, scheme: behind(document.body) < 0.5 ? "dark" : "light" };
})();
