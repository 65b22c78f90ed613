// The choice of plans to compare: at least one, and no more than the page can hold.

for (const form of document.querySelectorAll("form.chooser")) {
  const boxes = [...form.querySelectorAll("input")];
  const check = () => {
    const count = boxes.filter((box) => box.checked).length;
    for (const box of boxes) box.disabled = !box.checked && count >= Number(form.dataset.most);
    boxes[0].setCustomValidity(count ? "" : "Tick the plans that you want to compare.");
  };
  form.addEventListener("change", check);
  addEventListener("pageshow", check);
  check();
}
