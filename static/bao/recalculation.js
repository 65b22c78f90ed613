// Steps a recalculation's three images through the slices together.

const section = document.getElementById("slices");
if (section) setUp(JSON.parse(document.getElementById("planes").textContent));

function setUp(planes) {
  const slider = section.querySelector("input");
  const place = section.querySelector("output");
  const buttons = section.querySelectorAll(".segments button");
  const images = [...section.querySelectorAll("img")];
  let plane = "axial";
  let isLoading = false;

  const wanted = () => ({ plane, at_mm: planes[plane].places_mm[slider.value] });

  // One slice is on its way at a time, and its images and labels change together.
  async function show() {
    if (isLoading) return;
    isLoading = true;
    const asked = wanted();
    const { axis, letters } = planes[asked.plane];
    const fresh = images.map(({ dataset: { layer } }) => {
      const image = new Image();
      image.src = `${section.dataset.url}?${new URLSearchParams({ layer, ...asked })}`;
      return image;
    });
    try {
      await Promise.all(fresh.map((image) => image.decode()));
      fresh.forEach((image, n) => {
        Object.assign(image, { alt: images[n].alt, width: 480, height: 480 });
        image.dataset.layer = images[n].dataset.layer;
        images[n].replaceWith(image);
        images[n] = image;
      });
      section.querySelectorAll(".cut i").forEach((mark, n) => (mark.textContent = letters[n % 4]));
      place.textContent = `${axis} = ${asked.at_mm.toFixed(1)} mm`;
    } catch {
      place.textContent = "This slice could not be loaded.";
    }
    isLoading = false;
    if (JSON.stringify(asked) !== JSON.stringify(wanted())) show();
  }

  function turnTo(name) {
    plane = name;
    for (const button of buttons) button.ariaPressed = button.value === name;
    slider.max = planes[name].places_mm.length - 1;
    slider.value = planes[name].worst;
    show();
  }

  for (const button of buttons) button.addEventListener("click", () => turnTo(button.value));
  document.getElementById("to-worst").addEventListener("click", () => turnTo(plane));
  slider.addEventListener("input", show);
  turnTo(plane);
}
