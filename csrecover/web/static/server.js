// Asking the server. A fault comes back as { error }, and work that was replaced as { cancelled }.

const POLL = 200; // milliseconds

export async function ask(route, body) {
  const payload = body instanceof Blob ? body : JSON.stringify(body);
  try {
    const response = await fetch(route, body && { method: "POST", body: payload });
    return await response.json();
  } catch {
    return { error: "csrecover view does not answer; see its terminal, or start it again" };
  }
}

export async function askWithProgress(route, body, show) {
  let isDone = false;
  const timer = setInterval(async () => {
    const share = (await ask("progress"))[route];
    if (!isDone) show(share ?? 0);
  }, POLL);
  const answer = await ask(route, body);
  isDone = true;
  clearInterval(timer);
  return answer;
}

export function decoded(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return createImageBitmap(new Blob([bytes], { type: "image/png" }));
}
