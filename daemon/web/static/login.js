// Trades the token for a cookie. It goes in a header, so that it stays out of histories and logs.

const refusal = document.getElementById("refusal");
const WRONG = "That is not the token.";

if (new URLSearchParams(location.search).has("token")) {
  refusal.textContent = WRONG;
  history.replaceState(null, "", location.pathname + location.hash);
}

document.getElementById("login").onsubmit = async (event) => {
  event.preventDefault();
  const token = document.getElementById("token").value.trim();
  refusal.textContent = "";
  try {
    const headers = { Authorization: `Bearer ${token}` };
    if (!/^[!-~]+$/.test(token) || !(await fetch("./", { headers })).ok) refusal.textContent = WRONG;
    else if ((await fetch("./")).ok) location.reload();
    else refusal.textContent = "Allow cookies for this page.";
  } catch {
    refusal.textContent = "The server does not answer.";
  }
};
