const byId = (id) => document.getElementById(id);

function tokenize() {
  fourlevers.fetchTokenizedData((result) => {
    byId("result").textContent = JSON.stringify(result, null, 2);
  });
}

fourlevers.createIframe("card");
byId("card").addEventListener("cardenter", tokenize);
byId("tokenize").addEventListener("click", tokenize);
byId("reset").addEventListener("click", fourlevers.resetIframe);
